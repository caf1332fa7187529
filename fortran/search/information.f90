! The covariance of the public parameters, from the derivatives of the log-likelihood.
module information
  use jets, only: constant, dp, jet_t, operator(+), operator(/)
  use newton, only: in_coordinates
  implicit none
  private
  public :: invert_information

contains

  !   f, extra    in   the log-likelihood, as `in_coordinates` takes it
  !   parts       in   the Poisson part, the mixed part and the spread
  !   powers      in   each part is a product of the public parameters to these powers
  !   inside      in   the parameters that vary; the fourth is the caller's own
  !   covariance  out  of those, each in units of its own size
  !   definite    out  whether the information is positive definite
  pure subroutine invert_information(f, extra, parts, powers, inside, covariance, definite)
    type(jet_t), intent(in) :: f
    real(dp), intent(in) :: extra(5), parts(3), powers(3, 3)
    logical, intent(in) :: inside(4)
    real(dp), intent(out) :: covariance(4, 4)
    logical, intent(out) :: definite

    type(jet_t) :: part(3), point(3)
    real(dp) :: e(3), gradient(4), column(4)
    integer :: i, j

    do i = 1, 3
      e = merge(powers(:, i), 0.0_dp, inside(:3))
      part(i) = jet_t(parts(i), parts(i) * e, parts(i) * [e(1) * (e(1) - 1), e(2) * e(1), &
                      e(2) * (e(2) - 1), e(3) * e(1), e(3) * e(2), e(3) * (e(3) - 1)])
    end do
    point = [part(1) + part(2), constant(1.0_dp), part(3)]
    if (parts(1) > 0) point(2) = part(2) / point(1)
    call in_coordinates(f, extra, point, gradient, covariance)

    ! Sweeping each pivot out of the Hessian leaves minus its inverse, and stays symmetric.
    definite = .true.
    do i = 1, 4
      if (.not. inside(i)) cycle
      column = covariance(:, i)
      definite = definite .and. column(i) < 0 .and. column(i) > -huge(e)
      do j = 1, 4
        covariance(:, j) = covariance(:, j) - column * column(j) / column(i)
      end do
      covariance(:, i) = column / column(i)
      covariance(i, :) = column / column(i)
      covariance(i, i) = -1 / column(i)
    end do
  end subroutine invert_information

end module information
