! Fits Ruohonen's convolution to a table, and prints the estimates with his ten digits.
! It reads two lines: the number of classes, and the policies with 0, 1, 2, ... claims.
program fit_table
  use, intrinsic :: iso_fortran_env, only: error_unit, real64
  implicit none

  interface
    subroutine statm(k, x, y, omean, var, skew, pnol, sd, info)
      import :: real64
      implicit none
      integer, intent(in) :: k
      real(real64), intent(in) :: x(k), y(k)
      real(real64), intent(out) :: omean, var, skew, pnol, sd
      integer, intent(out) :: info
    end subroutine statm

    subroutine maxb(alfa, beta, gamma, omean, var, pnol, y, k, sd, info)
      import :: real64
      implicit none
      integer, intent(in) :: k
      real(real64), intent(out) :: alfa, beta, gamma
      real(real64), intent(in) :: omean, var, pnol, y(k), sd
      integer, intent(out) :: info
    end subroutine maxb
  end interface

  integer :: i, k, info
  real(real64) :: alfa, beta, gamma, omean, var, skew, pnol, sd
  real(real64), allocatable :: x(:), y(:)

  read (*, *) k
  allocate (x(k), y(k))
  read (*, *) y
  x = [(i - 1, i = 1, k)]

  call statm(k, x, y, omean, var, skew, pnol, sd, info)
  if (info == 0) call maxb(alfa, beta, gamma, omean, var, pnol, y, k, sd, info)
  if (info /= 0) then
    write (error_unit, "(a, i0)") "There is no answer: INFO is ", info
    stop 1
  end if
  write (*, "(3e18.10)") alfa, beta, gamma
end program fit_table
