! The coordinates of the Newton search, in which each limit of a family lies on a simple bound.
!
! The rate is the sum of a Poisson part and a mixed part. Either may be fixed, as may the spread, or
! the shape, which is the mixed part over the spread. The coordinates are
!   1  the rate, or the mixed part if the Poisson part is fixed;
!   2  the Poisson part over the mixed part, or the Poisson part if the mixed part is fixed;
!   3  the spread;
!   4  the parameter of a changed zero class, which only the caller interprets.
! Coordinates 1 to 3 are log(1 + value / unit) where the value may be 0, and else log(value / unit).
module parametrisations
  use jets, only: constant, dp, expm1, jet_t, log1p, reciprocal, through, variable, &
                  operator(+), operator(*), operator(/)
  implicit none
  private
  public :: fixed_t, parametrisation_t, free, far, is_free, new_parametrisation, point_at, &
            coordinates

  real(dp), parameter :: free = -1  ! marks a part that is estimated
  real(dp), parameter :: far = 90   ! the bound of a coordinate that has no natural one

  type, bind(c) :: fixed_t
    real(dp) :: poisson, mixed, spread, shape  ! each a value, or `free`
    real(dp) :: extra_low, extra_high          ! the bounds of coordinate 4; equal if there is none
    real(dp) :: may_vanish  ! 1 if the rate may fall to 0, and otherwise 0
    real(dp) :: divergence  ! coordinate 1 counts as infinite above it; 0 if it cannot diverge
  end type fixed_t

  type, bind(c) :: parametrisation_t
    type(fixed_t) :: fixed
    real(dp) :: unit(3)
    real(dp) :: low(4), high(4)  ! the bounds; equal for a coordinate that is not in use
  end type parametrisation_t

contains

  elemental logical function is_free(value)
    real(dp), intent(in) :: value

    is_free = value < 0
  end function is_free

  ! Choose the units and the bounds, from rough values of the table's rate, spread and exposure.
  pure type(parametrisation_t) function new_parametrisation(fixed, rate, spread, exposure) result(c)
    type(fixed_t), intent(in) :: fixed
    real(dp), intent(in) :: rate, spread, exposure

    real(dp) :: small  ! the least rate or spread that changes a policy's probabilities much

    small = min(rate + spread, 1 / exposure)
    c%fixed = fixed
    c%unit = [rate, min(rate, small) / rate, small]
    c%low = [-far, 0.0_dp, 0.0_dp, fixed%extra_low]
    c%high = [far, far, far, fixed%extra_high]
    if (fixed%may_vanish > 0 .and. fixed%poisson <= 0 .and. is_free(fixed%shape)) then
      c%unit(1) = small
      c%low(1) = 0
    end if
    if (.not. is_free(fixed%mixed)) then
      c%unit(2) = min(rate, small, fixed%mixed)
      c%high(1) = c%low(1)
    end if
    if (.not. is_free(fixed%poisson)) c%high(2) = 0
    if (.not. (is_free(fixed%spread) .and. is_free(fixed%shape))) c%high(3) = 0
  end function new_parametrisation

  ! The rate, the share and the spread, as jets in the first three coordinates.
  pure subroutine point_at(c, x, point)
    type(parametrisation_t), intent(in) :: c
    real(dp), intent(in) :: x(4)
    type(jet_t), intent(out) :: point(3)

    type(jet_t) :: mixed

    if (is_free(c%fixed%poisson) .and. is_free(c%fixed%mixed)) then
      point(1) = along(1)
      point(2) = reciprocal(along(2) + 1.0_dp)
      mixed = point(1) * point(2)
    else
      mixed = constant(c%fixed%mixed)
      if (is_free(c%fixed%mixed)) mixed = along(1)
      point(1) = mixed + c%fixed%poisson
      if (is_free(c%fixed%poisson)) point(1) = mixed + along(2)
      point(2) = constant(1.0_dp)
      if (abs(c%fixed%poisson) > 0) point(2) = mixed / point(1)
    end if
    if (.not. is_free(c%fixed%spread)) then
      point(3) = constant(c%fixed%spread)
    else if (is_free(c%fixed%shape)) then
      point(3) = along(3)
    else
      point(3) = mixed * (1 / c%fixed%shape)
    end if

  contains

    pure type(jet_t) function along(i)
      integer, intent(in) :: i

      real(dp) :: slope

      slope = c%unit(i) * exp(x(i))
      along = through(variable(x(i), i), slope, slope, slope)
      if (c%low(i) >= 0) along%v = c%unit(i) * expm1(x(i))
    end function along

  end subroutine point_at

  ! The coordinates within the bounds that are nearest to these two parts and this spread.
  pure function coordinates(c, poisson, mixed, spread, extra) result(x)
    type(parametrisation_t), intent(in) :: c
    real(dp), intent(in) :: poisson, mixed, spread, extra
    real(dp) :: x(4)

    integer :: i

    x = [mixed, poisson, spread, extra]
    if (is_free(c%fixed%poisson) .and. is_free(c%fixed%mixed)) then
      x(:2) = [poisson + mixed, poisson / max(mixed, tiny(mixed))]
    end if
    do i = 1, 3
      if (c%high(i) <= c%low(i)) then
        x(i) = 0
      else if (c%low(i) < 0) then
        x(i) = log(max(x(i) / c%unit(i), tiny(x)))
      else
        x(i) = log1p(x(i) / c%unit(i))
      end if
    end do
    x = min(max(x, c%low), c%high)
  end function coordinates

end module parametrisations
