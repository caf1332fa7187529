! What the solvers for plain tables share.
!
! They fit a group of tables side by side, one a lane. Every loop over the lanes is free of calls
! and branches, so that the compiler vectorises it. Lanes never mix, and each operation is one that
! IEEE 754 rounds exactly, so neither a table's neighbours nor the vector width changes a bit.
module base
  use, intrinsic :: iso_c_binding, only: dp => c_double, i8 => c_int64_t
  implicit none
  private
  public :: dp, i8, lanes, yes, no, fitted, bad_table, not_converged, copy_where

  integer, parameter :: lanes = 32  ! the most tables in a group

  ! A lane's flags are reals: an array of logicals in a loop keeps it from being vectorised.
  real(dp), parameter :: yes = 1, no = 0

  ! The status of one table.
  integer, parameter :: fitted = 0, bad_table = 1, not_converged = 2

contains

  ! A `where` statement would store under a mask, which narrow vectors cannot do.
  pure subroutine copy_where(used, flags, from, to)
    integer, intent(in) :: used
    real(dp), intent(in) :: flags(lanes), from(lanes)
    real(dp), intent(inout) :: to(lanes)

    real(dp) :: new, old
    integer :: i

    do i = 1, used
      new = from(i)
      old = to(i)
      to(i) = merge(new, old, flags(i) > no)
    end do
  end subroutine copy_where

end module base
