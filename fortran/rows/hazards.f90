! The hazard, -log P(0) / mean, as a function of the spread, with its first two derivatives.
! These are plain numbers without branches, so that a loop over rows is vectorised.
module hazards
  use jets, only: dp
  implicit none
  private
  public :: gamma_hazard, gamma_hazards, inverse_gaussian_hazard, inverse_gaussian_hazards

  real(dp), parameter :: series_limit = 0.5_dp  ! up to it, twelve terms give every digit

contains

  pure subroutine gamma_hazard(x, value, slope, curvature)
    real(dp), intent(in) :: x
    real(dp), intent(out) :: value, slope, curvature

    if (x > series_limit) then
      call gamma_hazard_far(x, value, slope, curvature)
    else
      call gamma_hazard_near(x, value, slope, curvature)
    end if
  end subroutine gamma_hazard

  pure subroutine gamma_hazards(n, x, value, slope, curvature)
    integer, intent(in) :: n
    real(dp), intent(in) :: x(n)
    real(dp), intent(out) :: value(n), slope(n), curvature(n)

    integer, parameter :: stretch = 256
    integer :: first, i, j, count, far(stretch)

    call gamma_hazard_near(x, value, slope, curvature)
    do first = 1, n, stretch
      count = 0
      do i = first, min(first + stretch - 1, n)  ! listed first, as a branch would be unpredictable
        far(count + 1) = i
        count = count + merge(1, 0, x(i) > series_limit)
      end do
      do j = 1, count
        i = far(j)
        call gamma_hazard_far(x(i), value(i), slope(i), curvature(i))
      end do
    end do
  end subroutine gamma_hazards

  ! log(1 + x) / x up to `series_limit`, from the series of atanh: no cancellation, and no call.
  elemental subroutine gamma_hazard_near(x, value, slope, curvature)
    real(dp), intent(in) :: x
    real(dp), intent(out) :: value, slope, curvature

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
    curvature = inverse * (inverse - half) + 4 * half**3 * series
  end subroutine gamma_hazard_near

  ! The same beyond `series_limit`.
  elemental subroutine gamma_hazard_far(x, value, slope, curvature)
    real(dp), intent(in) :: x
    real(dp), intent(out) :: value, slope, curvature

    real(dp) :: inverse, per_x

    per_x = 1 / x
    inverse = 1 / (1 + x)
    value = log(1 + x) * per_x
    slope = (inverse - value) * per_x
    curvature = -(inverse * inverse + 2 * slope) * per_x
  end subroutine gamma_hazard_far

  ! 2 / (1 + sqrt(1 + 2 x)).
  pure subroutine inverse_gaussian_hazard(x, value, slope, curvature)
    real(dp), intent(in) :: x
    real(dp), intent(out) :: value, slope, curvature

    real(dp) :: root, both, half, per_root

    root = sqrt(1 + 2 * x)
    both = 1 / (root * (1 + root))
    half = both * root
    per_root = both * (1 + root)
    value = 2 * half
    slope = -value * both
    curvature = -slope * (value + per_root) * per_root
  end subroutine inverse_gaussian_hazard

  pure subroutine inverse_gaussian_hazards(n, x, value, slope, curvature)
    integer, intent(in) :: n
    real(dp), intent(in) :: x(n)
    real(dp), intent(out) :: value(n), slope(n), curvature(n)

    integer :: i

    do i = 1, n
      call inverse_gaussian_hazard(x(i), value(i), slope(i), curvature(i))
    end do
  end subroutine inverse_gaussian_hazards

end module hazards
