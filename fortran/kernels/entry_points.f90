! The routines that Python calls; kernels.pyf describes them to f2py.
module entry_points
  use, intrinsic :: iso_c_binding, only: c_int
  use base, only: dp, i8
  use delaporte_rows, only: jet_size, row_terms
  use fitting, only: fit_block
  use probabilities, only: probabilities_at
  implicit none
  private
  public :: fit_tables, delaporte_probabilities, delaporte_terms

  integer, parameter :: block_size = 64  ! tables whose work arrays stay in the first-level cache

contains

  ! Fit many tables. See `fit_block` for the arguments.
  pure subroutine fit_tables(classes, count, claims, policies, delaporte, results, status) bind(c)
    integer(c_int), intent(in) :: classes, count, delaporte
    integer(i8), intent(in) :: claims(classes)
    real(dp), intent(in) :: policies(classes, count)
    real(dp), intent(out) :: results(4, count)
    integer(c_int), intent(out) :: status(count)

    integer :: first, last

    do first = 1, count, block_size
      last = min(first + block_size - 1, count)
      call fit_block(claims, policies(:, first:last), delaporte /= 0, results(:, first:last), &
                     status(first:last))
    end do
  end subroutine fit_tables

  ! Probabilities or their logarithms. See `probabilities_at` for the arguments.
  pure subroutine delaporte_probabilities(classes, claims, poisson, mixed, spread, take_log, &
                                          values) bind(c)
    integer(c_int), intent(in) :: classes, take_log
    integer(i8), intent(in) :: claims(classes)
    real(dp), intent(in) :: poisson, mixed, spread
    real(dp), intent(out) :: values(classes)

    call probabilities_at(claims, poisson, mixed, spread, take_log /= 0, values)
  end subroutine delaporte_probabilities

  ! Log-probabilities with their derivatives. See `row_terms` for the arguments.
  pure subroutine delaporte_terms(rows, claims, mean, share, spread, terms) bind(c)
    integer(c_int), intent(in) :: rows
    integer(i8), intent(in) :: claims(rows)
    real(dp), intent(in) :: mean(rows), share(rows), spread(rows)
    real(dp), intent(out) :: terms(jet_size, rows)

    call row_terms(claims, mean, share, spread, terms)
  end subroutine delaporte_terms

end module entry_points
