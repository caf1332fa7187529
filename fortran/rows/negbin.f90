! The negative binomial distribution, in its mean and its spread, mean / r.
!
! P(k) = P(0) mean (mean + spread) ... (mean + (k - 1) spread) / (k! (1 + spread)**k).
module negbin_rows
  use family_type, only: family_t, row_law_t
  use hazards, only: gamma_hazard, gamma_hazards
  use jets, only: composed, constant, dp, jet_t, log1p, variable, &
                  operator(+), operator(-), operator(*)
  use special, only: log1p_ratio, log_factorials, log_saddle_point, near, shift
  use recurrences, only: start_gamma_recurrence
  implicit none
  private
  public :: negbin_family, negbin_term

contains

  pure type(family_t) function negbin_family() result(family)
    family%has_spread = .true.
    family%hazard => gamma_hazard
    family%hazards => gamma_hazards
    family%count_term => count_term
    family%start_recurrence => start_recurrence
  end function negbin_family

  pure subroutine count_term(law, k, term)
    type(row_law_t), intent(inout) :: law
    real(dp), intent(in) :: k
    type(jet_t), intent(out) :: term

    if (k <= near) then
      term = law%log_zero + negbin_near_term(int(k), law%mean, law%spread)
    else
      term = negbin_term(k, variable(law%mean, 1), variable(law%spread, 3))
    end if
  end subroutine count_term

  pure subroutine start_recurrence(law)
    type(row_law_t), intent(inout) :: law

    call start_gamma_recurrence(law%recurrence, variable(law%mean, 1), constant(1.0_dp), &
                                variable(law%spread, 3))
  end subroutine start_recurrence

  ! log(P(k) / mean), for k of 1 or more.
  pure type(jet_t) function negbin_term(k, mean, spread) result(y)
    real(dp), intent(in) :: k
    type(jet_t), intent(in) :: mean, spread

    type(jet_t) :: point(3)
    real(dp) :: falling
    integer :: j

    point(1) = mean
    point(2) = constant(1.0_dp)
    point(3) = spread
    if (k <= near) then
      y = composed(negbin_near_term(int(k), mean%v, spread%v), point) - mean * log1p_ratio(spread)
      return
    end if
    ! P(k; r) is P(k - shift; r + shift) times the product of (mean + j spread) / (k - j).
    falling = 1
    do j = 0, shift - 1
      falling = falling * (1 - j / k)
    end do
    y = log_saddle_point(k - shift, mean + spread * real(shift, dp), spread) &
        + composed(log_rising(shift - 1, mean%v, spread%v), point) - (shift * log(k) + log(falling))
  end function negbin_term

  ! log(P(k) / (mean P(0))) up to `near`; the mean is the first variable, and the spread the third.
  pure type(jet_t) function negbin_near_term(k, mean, spread) result(y)
    integer, intent(in) :: k
    real(dp), intent(in) :: mean, spread

    real(dp) :: inverse

    inverse = 1 / (1 + spread)
    y = log_rising(k - 1, mean, spread)
    y%v = y%v - k * log1p(spread) - log_factorials(k)
    y%g(3) = y%g(3) - k * inverse
    y%h(6) = y%h(6) + k * inverse**2
  end function negbin_near_term

  ! The sum of log(mean + j spread) for j from 1 to `count`, in the same variables.
  pure type(jet_t) function log_rising(count, mean, spread) result(y)
    integer, intent(in) :: count
    real(dp), intent(in) :: mean, spread

    real(dp) :: inverse, largest, product
    integer :: j

    y = constant(0.0_dp)
    if (count < 1) return
    largest = mean + count * spread
    product = 1
    do j = 1, count
      inverse = 1 / (mean + j * spread)
      product = product * (largest * inverse)
      y%g(1) = y%g(1) + inverse
      y%g(3) = y%g(3) + j * inverse
      y%h(1) = y%h(1) - inverse**2
      y%h(4) = y%h(4) - j * inverse**2
      y%h(6) = y%h(6) - (j * inverse)**2
    end do
    y%v = count * log(largest)
    if (count > 1 .and. largest > 0) y%v = y%v - log(product)
  end function log_rising

end module negbin_rows
