! The log-probability of a class of counts, with its derivatives, for any family.
module row_terms
  use family_type, only: family_t, is_poisson, row_law_t
  use intervals, only: log_interval, open_end
  use jets, only: constant, dp, i8, jet_t, log_of, through, variable, &
                  operator(+), operator(-), operator(*)
  use special, only: log_expm1_ratio, log_sum
  implicit none
  private
  public :: open_end, set_law, class_term, mean_terms

contains

  pure subroutine set_law(law, family, mean, share, spread)
    type(row_law_t), intent(inout) :: law
    type(family_t), intent(in) :: family
    real(dp), intent(in) :: mean, share, spread

    type(jet_t) :: h

    law%is_started = .false.
    law%mean = mean
    law%share = share
    law%spread = spread
    ! log P(0) = -mean h, with the product rule written out, as most of its terms are 0.
    h = hazard(family, law)
    law%log_zero = h * (-mean)
    law%log_zero%g(1) = law%log_zero%g(1) - h%v
    law%log_zero%h(1) = law%log_zero%h(1) - 2 * h%g(1)
    law%log_zero%h(2) = -h%g(2)
    law%log_zero%h(4) = -h%g(3)
  end subroutine set_law

  ! -log P(0) / mean, which is 1 - share + share x (the family's hazard at the spread).
  pure type(jet_t) function hazard(family, law) result(h)
    type(family_t), intent(in) :: family
    type(row_law_t), intent(in) :: law

    real(dp) :: value, slope, curvature, share

    if (is_poisson(family)) then
      h = constant(1.0_dp)
    else if (.not. family%has_spread) then
      call family%hazard(law%mean * family%fixed_dispersion, value, slope, curvature)
      h = through(variable(law%mean, 1) * family%fixed_dispersion, value, slope, curvature)
    else
      call family%hazard(law%spread, value, slope, curvature)
      share = merge(law%share, 1.0_dp, family%has_share)
      h = constant((1 - share) + share * value)
      h%g(3) = share * slope
      h%h(6) = share * curvature
      h%g(2) = merge(value - 1, 0.0_dp, family%has_share)
      h%h(5) = merge(slope, 0.0_dp, family%has_share)
    end if
  end function hazard

  ! log P(low <= K <= high); but for a low of 1 or more, less log(mean), so that a truncated
  ! distribution has a value at a mean of 0. Single counts are cheapest in rising order.
  pure subroutine class_term(family, law, low, high, term)
    type(family_t), intent(in) :: family
    type(row_law_t), intent(inout) :: law
    integer(i8), intent(in) :: low, high
    type(jet_t), intent(out) :: term

    if (high == 0) then
      term = law%log_zero
    else if (low == high) then
      if (law%is_started) law%is_started = law%recurrence%k <= low
      call family%count_term(law, real(low, dp), term)
    else if (low > 0) then
      call interval_term(family, law, low, high, term)
    else if (high == open_end) then
      term = constant(0.0_dp)
    else
      call interval_term(family, law, 1_i8, high, term)
      term = log_sum(law%log_zero, log_of(variable(law%mean, 1)) + term)
    end if
  end subroutine class_term

  pure subroutine interval_term(family, law, low, high, term)
    type(family_t), intent(in) :: family
    type(row_law_t), intent(inout) :: law
    integer(i8), intent(in) :: low, high
    type(jet_t), intent(out) :: term

    type(row_law_t) :: fresh  ! so that the distribution's own recurrence stays where it is
    type(jet_t) :: log_nonzero

    if (high == open_end .and. associated(family%tail_term)) then
      call family%tail_term(law, real(low, dp), term)
      return
    end if
    ! (1 - P(0)) / mean = hazard (1 - exp(-x)) / x, where x = -log P(0).
    log_nonzero = log_of(hazard(family, law)) + log_expm1_ratio(-law%log_zero)
    term = log_nonzero
    if (low == 1 .and. high == open_end) return
    fresh = law
    call family%start_recurrence(fresh)
    term = log_interval(fresh%recurrence, low, high, law%log_zero, log_nonzero)
  end subroutine interval_term

  ! log P(low <= K <= high) in the variables (log(mean), share, dispersion), where the spread is
  ! dispersion x mean: a Poisson count whose mean is multiplied by a mixing variable of mean 1.
  pure type(jet_t) function mean_terms(family, low, high, mean, share, dispersion) result(term)
    type(family_t), intent(in) :: family
    integer(i8), intent(in) :: low, high
    real(dp), intent(in) :: mean, share, dispersion

    type(row_law_t) :: law
    type(jet_t) :: f  ! in the mean, the share and the spread
    real(dp) :: spread, mean_row, spread_row

    spread = mean * dispersion
    call set_law(law, family, mean, share, spread)
    call class_term(family, law, low, high, f)
    ! The chain rule, written out: d/dlog(mean) = mean d/dmean + spread d/dspread, and
    ! d/ddispersion = mean d/dspread. The rows are those of f's Hessian, times the first of these.
    mean_row = mean * f%h(1) + spread * f%h(4)
    spread_row = mean * f%h(4) + spread * f%h(6)
    term%v = f%v
    term%g(1) = mean * f%g(1) + spread * f%g(3)
    term%g(2) = f%g(2)
    term%g(3) = mean * f%g(3)
    term%h(1) = term%g(1) + mean * mean_row + spread * spread_row
    term%h(2) = mean * f%h(2) + spread * f%h(5)
    term%h(3) = f%h(3)
    term%h(4) = mean * (f%g(3) + spread_row)
    term%h(5) = mean * f%h(5)
    term%h(6) = mean * (mean * f%h(6))
    if (low > 0) then  ! class_term left log(mean) out
      term%v = term%v + log(mean)
      term%g(1) = term%g(1) + 1
    end if
  end function mean_terms

end module row_terms
