! Constants and elementary functions that every kernel shares.
module base
  use, intrinsic :: iso_c_binding, only: dp => c_double, i8 => c_int64_t
  implicit none
  private
  public :: dp, i8, lanes, fitted, bad_table, not_converged, log1p, log1p_remainder

  ! Problems solved side by side. Lanes never mix, so a result does not depend on its neighbours.
  integer, parameter :: lanes = 8

  ! The status of one table.
  integer, parameter :: fitted = 0, bad_table = 1, not_converged = 2

  interface
    pure function log1p(x) bind(c, name="log1p")
      import :: dp
      implicit none
      real(dp), value, intent(in) :: x
      real(dp) :: log1p
    end function log1p
  end interface

contains

  ! (x - log(1 + x)) / x**2 for 0 <= x <= 1, from the series of atanh: no cancellation, no call.
  pure function log1p_remainder(x) result(remainder)
    real(dp), intent(in) :: x(lanes)
    real(dp) :: remainder(lanes)

    integer :: j
    real(dp), parameter :: odd_reciprocals(16) = [(1.0_dp / (2 * j + 1), j=1, 16)]
    real(dp), dimension(lanes) :: half, z, square, even, odd

    half = 1 / (2 + x)
    z = x * half
    square = z * z
    even = 0
    odd = 0
    do j = size(odd_reciprocals), 2, -2  ! two chains, each half as long
      even = even * (square * square) + odd_reciprocals(j - 1)
      odd = odd * (square * square) + odd_reciprocals(j)
    end do
    remainder = (1 - 2 * z * half * (even + square * odd)) * half
  end function log1p_remainder

end module base
