! The covariance of the public parameters, from the derivatives of the log-likelihood.
module information
  use, intrinsic :: iso_c_binding, only: c_int
  use jets, only: constant, dp, jet_t, operator(+), operator(/)
  use newton, only: in_coordinates
  implicit none
  private
  public :: covariance

contains

  ! Invert the observed information. Python calls this routine.
  !   values    in   the log-likelihood: a jet, and then `extra` as `in_coordinates` takes it
  !   parts     in   the Poisson part, the mixed part and the spread
  !   powers    in   each part is a product of the public parameters to these powers
  !   inside    in   1 for each parameter that varies; the fourth is the zero class's
  !   matrix    out  the covariance of those, each in units of its own size
  !   definite  out  1 if the information is positive definite, and otherwise 0
  pure subroutine covariance(values, parts, powers, inside, matrix, definite) bind(c)
    real(dp), intent(in) :: values(15), parts(3), powers(3, 3)
    integer(c_int), intent(in) :: inside(4)
    real(dp), intent(out) :: matrix(4, 4)
    integer(c_int), intent(out) :: definite

    type(jet_t) :: f, part(3), point(3)
    real(dp) :: e(3), gradient(4), column(4)
    integer :: i, j

    do i = 1, 3
      e = merge(powers(:, i), 0.0_dp, inside(:3) /= 0)
      part(i) = jet_t(parts(i), parts(i) * e, parts(i) * [e(1) * (e(1) - 1), e(2) * e(1), &
                      e(2) * (e(2) - 1), e(3) * e(1), e(3) * e(2), e(3) * (e(3) - 1)])
    end do
    point = [part(1) + part(2), constant(1.0_dp), part(3)]
    if (parts(1) > 0) point(2) = part(2) / point(1)
    f = jet_t(values(1), values(2:4), values(5:10))
    call in_coordinates(f, values(11:), point, gradient, matrix)

    ! Sweeping each pivot out of the Hessian leaves minus its inverse, and stays symmetric.
    definite = 1
    do i = 1, 4
      if (inside(i) == 0) cycle
      column = matrix(:, i)
      if (.not. (column(i) < 0 .and. column(i) > -huge(e))) definite = 0
      do j = 1, 4
        matrix(:, j) = matrix(:, j) - column * column(j) / column(i)
      end do
      matrix(:, i) = column / column(i)
      matrix(i, :) = column / column(i)
      matrix(i, i) = -1 / column(i)
    end do
  end subroutine covariance

end module information
