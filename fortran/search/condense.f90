! Replace many distinct exposures by a few.
!
! The log-probability of k claims is analytic in log(exposure) within pi / max(k, 2) of the real
! axis. On a panel a little wider than that, a polynomial through 30 Chebyshev nodes matches it to
! rounding error, and one through 6 well enough to find its maxima. A sum over the panel's policies
! is then a sum over its nodes, with weights of which some may be negative.
module condensing
  use, intrinsic :: iso_c_binding, only: c_int
  use jets, only: dp, i8
  use row_terms, only: open_end
  implicit none
  private
  public :: condense

contains

  ! The rows of a class must stand together, in rising order of exposure. The first `used` rows of
  ! the new arrays are filled in; source(i) is an old row of the same class as the new row i.
  pure subroutine condense(rows, low, high, exposure, tables, weights, nodes, source, years, &
                           shares, used) bind(c)
    integer(c_int), intent(in) :: rows, tables, nodes
    integer(i8), intent(in) :: low(rows), high(rows)
    real(dp), intent(in) :: exposure(rows), weights(rows, tables)
    integer(c_int), intent(inout) :: source(rows)
    real(dp), intent(inout) :: years(rows), shares(rows, tables)
    integer(c_int), intent(out) :: used

    real(dp) :: top
    integer :: first, last, count

    used = 0
    first = 1
    do while (first <= size(low))
      top = real(max(merge(low(first), high(first), high(first) == open_end), 2_i8), dp)
      top = exposure(first) * exp(4 / top)
      last = first
      do while (last < size(low))
        if (low(last + 1) /= low(first) .or. high(last + 1) /= high(first)) exit
        if (exposure(last + 1) > top .or. exposure(last + 1) < exposure(last)) exit
        last = last + 1
      end do
      count = min(last - first + 1, nodes)
      source(used + 1:used + count) = first
      if (last - first < nodes) then
        years(used + 1:used + count) = exposure(first:last)
        shares(used + 1:used + count, :) = weights(first:last, :)
      else
        call interpolate(exposure(first:last), weights(first:last, :), &
                         years(used + 1:used + count), shares(used + 1:used + count, :))
      end if
      used = used + count
      first = last + 1
    end do
  end subroutine condense

  pure subroutine interpolate(exposure, weights, years, shares)
    real(dp), intent(in) :: exposure(:), weights(:, :)
    real(dp), intent(out) :: years(:), shares(:, :)

    real(dp), parameter :: pi = 4 * atan(1.0_dp)
    real(dp) :: middle, half, node, values(size(years))
    real(dp), allocatable :: moments(:, :)
    integer :: i, t, n

    n = size(years)
    middle = log(exposure(1) * exposure(size(exposure))) / 2
    half = log(exposure(size(exposure)) / exposure(1)) / 2 + 1.0e-9_dp
    allocate (moments(n, size(weights, 2)), source=0.0_dp)
    do i = 1, size(exposure)
      call chebyshev((log(exposure(i)) - middle) / half, values)
      do t = 1, size(weights, 2)
        moments(:, t) = moments(:, t) + weights(i, t) * values
      end do
    end do
    do i = 1, n
      node = -cos(pi * (i - 0.5_dp) / n)
      years(i) = exp(middle + half * node)
      call chebyshev(node, values)
      values(1) = 0.5_dp
      do t = 1, size(weights, 2)
        shares(i, t) = dot_product(values, moments(:, t)) * 2 / n
      end do
    end do
  end subroutine interpolate

  pure subroutine chebyshev(x, values)
    real(dp), intent(in) :: x
    real(dp), intent(out) :: values(:)

    integer :: j

    values(1) = 1
    values(2) = x
    do j = 3, size(values)
      values(j) = 2 * x * values(j - 1) - values(j - 2)
    end do
  end subroutine chebyshev

end module condensing
