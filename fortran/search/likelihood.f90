! The log-likelihood of an intercept-only model: a weighted sum of row terms.
module likelihood
  use family_type, only: family_t, row_law_t
  use halting, only: is_halted
  use jets, only: constant, dp, i8, jet_t, log_of, variable, operator(+), operator(*)
  use row_terms, only: class_term, set_law
  implicit none
  private
  public :: expose, per_unit, sum_terms

contains

  ! Set `law` to this exposure of the distribution at `point`, which is (rate, share, spread) for
  ! one unit of exposure.
  pure subroutine expose(law, family, point, exposure)
    type(row_law_t), intent(inout) :: law
    type(family_t), intent(in) :: family
    real(dp), intent(in) :: point(3), exposure

    call set_law(law, family, point(1) * exposure, point(2), point(3) * exposure)
  end subroutine expose

  ! Multiply a term by its weight, and take its derivatives in the point for one unit of exposure.
  pure type(jet_t) function per_unit(term, exposure, weight) result(y)
    type(jet_t), intent(in) :: term
    real(dp), intent(in) :: exposure, weight

    real(dp) :: once, twice

    once = weight * exposure
    twice = once * exposure
    y%v = term%v * weight
    y%g = term%g * [once, weight, once]
    y%h = term%h * [twice, once, weight, twice, once, twice]
  end function per_unit

  !   low, high, exposure  in   the rows
  !   weights              in   of any sign
  !   with_rate            in   false if the weights of the rows with claims add up to 0. Their
  !                             factors of the rate then cancel, and the rate may be 0.
  !   halt                 in   set by another thread to cut the work short
  subroutine sum_terms(family, low, high, exposure, weights, with_rate, point, halt, total)
    type(family_t), intent(in) :: family
    integer(i8), contiguous, intent(in) :: low(:), high(:)
    real(dp), contiguous, intent(in) :: exposure(:), weights(:)
    logical, intent(in) :: with_rate
    real(dp), intent(in) :: point(3)
    integer, intent(in), target :: halt
    type(jet_t), intent(out) :: total

    type(row_law_t) :: law
    type(jet_t) :: term
    real(dp) :: years, log_years, claimed, lost, before
    integer :: i

    total = constant(0.0_dp)
    years = -1
    log_years = 0
    claimed = 0
    lost = 0
    do i = 1, size(low)
      if (abs(weights(i)) <= 0) cycle
      if (is_halted(halt)) return
      if (abs(exposure(i) - years) > 0) then
        years = exposure(i)
        call expose(law, family, point, years)
        log_years = huge(years)
      end if
      call class_term(family, law, low(i), high(i), term)
      if (low(i) > 0 .and. with_rate) then
        if (log_years >= huge(years)) log_years = log(point(1) * years)
        term%v = term%v + log_years
        claimed = claimed + weights(i)
      end if
      term = per_unit(term, years, weights(i))
      before = total%v
      total = total + term
      ! Compensated summation: the search compares values that differ in their last digits.
      lost = lost + (term%v - (total%v - before))
    end do
    if (abs(lost) < huge(lost)) total%v = total%v + lost
    if (abs(claimed) > 0) then  ! the derivatives of the log(rate) that was added above
      term = log_of(variable(point(1), 1)) * claimed
      term%v = 0
      total = total + term
    end if
  end subroutine sum_terms

end module likelihood
