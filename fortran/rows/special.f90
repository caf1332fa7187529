! Special functions on jets, in forms that hold at the boundaries of the families.
module special
  use hazards, only: gamma_hazard
  use jets, only: dp, exp_of, expm1, jet_t, log1p, log1p_of, polynomial, reciprocal, through, &
                  operator(+), operator(-), operator(*), operator(/)
  use jets, only: log_of
  implicit none
  private
  public :: near, shift, log_factorials
  public :: log1p_ratio, log_expm1_ratio, log_sum, log_stirling, log_saddle_point

  ! Up to `near` claims a product is taken term by term. Beyond, its first `shift` terms are, which
  ! moves the gamma functions to where Stirling's series has full precision.
  integer, parameter :: near = 32, shift = 16

  integer :: j
  real(dp), parameter :: log_factorials(0:near) = [(log_gamma(j + 1.0_dp), j=0, near)]
  real(dp), parameter :: stirling(10) = &
    [0.0_dp, 1 / 12.0_dp, 0.0_dp, -1 / 360.0_dp, 0.0_dp, &
     1 / 1260.0_dp, 0.0_dp, -1 / 1680.0_dp, 0.0_dp, 1 / 1188.0_dp]
  real(dp), parameter :: alternating(17) = [((-1)**j / (j + 2.0_dp), j=0, 16)]

contains

  ! log(1 + x) / x, which is 1 at 0.
  pure type(jet_t) function log1p_ratio(x)
    type(jet_t), intent(in) :: x

    real(dp) :: value, slope, curvature

    call gamma_hazard(x%v, value, slope, curvature)
    log1p_ratio = through(x, value, slope, curvature)
  end function log1p_ratio

  ! log((1 - exp(-x)) / x), which is 0 at 0.
  pure type(jet_t) function log_expm1_ratio(x)
    type(jet_t), intent(in) :: x

    real(dp), parameter :: series(9) = [0.0_dp, -0.5_dp, 1 / 24.0_dp, 0.0_dp, -1 / 2880.0_dp, &
                                        0.0_dp, 1 / 181440.0_dp, 0.0_dp, -1 / 9676800.0_dp]
    real(dp) :: rest, odds

    if (x%v < 0.1_dp) then
      log_expm1_ratio = polynomial(x, series)
      return
    end if
    rest = -expm1(-x%v)
    odds = (1 - rest) / rest
    log_expm1_ratio = through(x, log(rest / x%v), odds - 1 / x%v, 1 / x%v**2 - odds / rest)
  end function log_expm1_ratio

  ! log(exp(a) + exp(b)).
  pure type(jet_t) function log_sum(a, b)
    type(jet_t), intent(in) :: a, b

    if (a%v > b%v) then
      log_sum = a + log1p_of(exp_of(b - a))
    else
      log_sum = b + log1p_of(exp_of(a - b))
    end if
  end function log_sum

  ! (x - log(1 + x)) / x**2. The sum 1 + x is passed in, because x may be close to -1.
  pure type(jet_t) function log1p_remainder(x, one_plus_x)
    type(jet_t), intent(in) :: x, one_plus_x

    real(dp) :: value, slope

    if (abs(x%v) < 0.1_dp) then
      log1p_remainder = polynomial(x, alternating)
      return
    end if
    if (x%v < -0.5_dp) then  ! the derivatives of x have lost their digits beside those of 1 + x
      log1p_remainder = (x - log_of(one_plus_x)) / (x * x)
      return
    end if
    value = (x%v - log1p(x%v)) / x%v / x%v
    slope = (1 / one_plus_x%v - 2 * value) / x%v
    log1p_remainder = through(x, value, slope, -(1 / one_plus_x%v**2 + 3 * slope) / x%v)
  end function log1p_remainder

  ! log(k!) - k log(k) + k, for k of at least `shift`.
  pure real(dp) function log_stirling(k)
    real(dp), intent(in) :: k

    real(dp), parameter :: two_pi = 8 * atan(1.0_dp)
    integer :: i

    log_stirling = 0
    do i = size(stirling), 2, -2
      log_stirling = log_stirling * (1 / k**2) + stirling(i)
    end do
    log_stirling = log_stirling / k + 0.5_dp * log(two_pi * k)
  end function log_stirling

  ! The negative binomial's log-probability, for k and mean / spread of at least `shift`. It is
  ! written in deviances, as in Loader's "Fast and accurate computation of binomial probabilities",
  ! so that nothing of the size of k cancels. A spread of 0 gives the Poisson.
  pure type(jet_t) function log_saddle_point(k, mean, spread) result(y)
    real(dp), intent(in) :: k
    type(jet_t), intent(in) :: mean, spread

    type(jet_t) :: inverse_r, gap, growth, deviance, middle

    inverse_r = spread * reciprocal(mean)
    gap = (mean - k) / (spread + 1.0_dp)
    middle = (mean + spread * k) / (spread + 1.0_dp)
    deviance = log1p_remainder(gap * (1 / k), middle * (1 / k)) * (1 / k) &
               + log1p_remainder(-(gap * inverse_r), middle / mean) * inverse_r
    growth = inverse_r * k
    y = polynomial(inverse_r / (growth + 1.0_dp), stirling) - polynomial(inverse_r, stirling) &
        - gap * (gap * deviance) - log1p_of(growth) * 0.5_dp - log_stirling(k)
  end function log_saddle_point

end module special
