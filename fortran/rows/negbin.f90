! The negative binomial law, in its mean and its spread, mean / r.
module negbin_rows
  use jets, only: composed, constant, dp, jet_t, log1p_of, &
                  operator(+), operator(-), operator(*)
  use special, only: log1p_ratio, log_factorials, log_saddle_point, near, shift
  implicit none
  private
  public :: negbin_term

contains

  ! log(P(k) / mean), for k of 1 or more.
  pure type(jet_t) function negbin_term(k, mean, spread) result(y)
    real(dp), intent(in) :: k
    type(jet_t), intent(in) :: mean, spread

    real(dp) :: falling
    integer :: j

    if (k <= near) then
      y = -(mean * log1p_ratio(spread)) - log1p_of(spread) * k - log_factorials(int(k))
      if (k > 1) y = y + log_rising(int(k) - 1, mean, spread)
      return
    end if
    ! P(k; r) is P(k - shift; r + shift) times the product of (mean + j spread) / (k - j).
    falling = 1
    do j = 0, shift - 1
      falling = falling * (1 - j / k)
    end do
    y = log_saddle_point(k - shift, mean + spread * real(shift, dp), spread) &
        + log_rising(shift - 1, mean, spread) - (shift * log(k) + log(falling))
  end function negbin_term

  ! The sum of log(mean + j spread) for j from 1 to `count`.
  pure type(jet_t) function log_rising(count, mean, spread)
    integer, intent(in) :: count
    type(jet_t), intent(in) :: mean, spread

    type(jet_t) :: total, inputs(3)
    real(dp) :: factor, inverse, largest, product
    integer :: j

    total = constant(0.0_dp)
    largest = mean%v + count * spread%v
    product = 1
    do j = 1, count
      factor = mean%v + j * spread%v
      inverse = 1 / factor
      product = product * (factor / largest)
      total%g(1) = total%g(1) + inverse
      total%g(2) = total%g(2) + j * inverse
      total%h(1) = total%h(1) - inverse**2
      total%h(2) = total%h(2) - j * inverse**2
      total%h(3) = total%h(3) - (j * inverse)**2
    end do
    total%v = count * log(largest)
    if (count > 1 .and. largest > 0) total%v = total%v + log(product)
    inputs(1) = mean
    inputs(2) = spread
    inputs(3) = constant(0.0_dp)
    log_rising = composed(total, inputs)
  end function log_rising

end module negbin_rows
