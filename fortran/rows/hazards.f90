! The hazard, -log P(0) / mean, as a function of the spread, with its first two derivatives.
! These are plain numbers without branches, so that a loop over rows is vectorised.
module hazards
  use jets, only: dp
  implicit none
  private
  public :: series_limit, gamma_hazard, gamma_hazard_near, gamma_hazard_far, inverse_gaussian_hazard

  real(dp), parameter :: series_limit = 0.5_dp

contains

  pure subroutine gamma_hazard(x, value, slope, bend)
    real(dp), intent(in) :: x
    real(dp), intent(out) :: value, slope, bend

    if (x > series_limit) then
      call gamma_hazard_far(x, value, slope, bend)
    else
      call gamma_hazard_near(x, value, slope, bend)
    end if
  end subroutine gamma_hazard

  ! log(1 + x) / x up to `series_limit`, from the series of atanh: no cancellation, and no call.
  elemental subroutine gamma_hazard_near(x, value, slope, bend)
    real(dp), intent(in) :: x
    real(dp), intent(out) :: value, slope, bend

    integer :: j
    real(dp), parameter :: c(12) = [(1.0_dp / (2 * j + 1), j=1, 12)]
    real(dp) :: both, inverse, half, z, y, square, series, remainder

    both = 1 / ((1 + x) * (2 + x))
    inverse = both * (2 + x)
    half = both * (1 + x)
    z = x * half
    y = z * z
    square = y * y
    series = c(1) + c(2) * y + square * (c(3) + c(4) * y) + square**2 * &
             (c(5) + c(6) * y + square * (c(7) + c(8) * y) + square**2 * &
              (c(9) + c(10) * y + square * (c(11) + c(12) * y)))
    remainder = (1 - 2 * z * half * series) * half  ! (x - log(1 + x)) / x**2
    value = 1 - x * remainder
    slope = remainder - inverse
    bend = inverse * (inverse - half) + 4 * half**3 * series
  end subroutine gamma_hazard_near

  ! The same beyond `series_limit`.
  elemental subroutine gamma_hazard_far(x, value, slope, bend)
    real(dp), intent(in) :: x
    real(dp), intent(out) :: value, slope, bend

    real(dp) :: inverse, per_x

    per_x = 1 / x
    inverse = 1 / (1 + x)
    value = log(1 + x) * per_x
    slope = (inverse - value) * per_x
    bend = -(inverse * inverse + 2 * slope) * per_x
  end subroutine gamma_hazard_far

  ! 2 / (1 + sqrt(1 + 2 x)).
  elemental subroutine inverse_gaussian_hazard(x, value, slope, bend)
    real(dp), intent(in) :: x
    real(dp), intent(out) :: value, slope, bend

    real(dp) :: root, both, half, per_root

    root = sqrt(1 + 2 * x)
    both = 1 / (root * (1 + root))
    half = both * root
    per_root = both * (1 + root)
    value = 2 * half
    slope = -value * both
    bend = -slope * (value + per_root) * per_root
  end subroutine inverse_gaussian_hazard

end module hazards
