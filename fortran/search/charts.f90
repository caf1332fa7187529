! The coordinates in which a search moves, chosen so that each boundary is a wall that it can reach.
!
! The level is the sum of a Poisson part and a mixed part. Either may be held, as may the spread, or
! the shape, which is the mixed part over the spread. The coordinates are
!   1  the level, or the mixed part if the Poisson part is held;
!   2  the Poisson part over the mixed part, or the Poisson part if the mixed part is held;
!   3  the spread;
!   4  one more parameter, which only the caller understands.
module charts
  use jets, only: constant, dp, expm1, jet_t, log1p, reciprocal, through, variable, &
                  operator(+), operator(*), operator(/)
  implicit none
  private
  public :: held_t, chart_t, free, far, is_free, new_chart, point_at, coordinates

  real(dp), parameter :: free = -1
  real(dp), parameter :: far = 90

  type, bind(c) :: held_t
    real(dp) :: poisson, mixed, spread, shape  ! each a value, or `free`
    real(dp) :: extra_low, extra_high          ! the walls of coordinate 4; equal if there is none
    real(dp) :: vanishes    ! 1 if the level may fall to 0, and otherwise 0
    real(dp) :: escape      ! how far out the level has escaped; 0 if the data leave it no room
  end type held_t

  type, bind(c) :: chart_t
    type(held_t) :: held
    real(dp) :: unit(3)
    real(dp) :: low(4), high(4)  ! the walls; equal for a coordinate that is not in use
  end type chart_t

contains

  elemental logical function is_free(value)
    real(dp), intent(in) :: value

    is_free = value < 0
  end function is_free

  ! From the rough level, spread and exposure of the table.
  pure type(chart_t) function new_chart(held, level, spread, exposure) result(c)
    type(held_t), intent(in) :: held
    real(dp), intent(in) :: level, spread, exposure

    real(dp) :: small  ! what starts to change the law of one policy

    small = min(level + spread, 1 / exposure)
    c%held = held
    c%unit = [level, min(level, small) / level, small]
    c%low = [-far, 0.0_dp, 0.0_dp, held%extra_low]
    c%high = [far, far, far, held%extra_high]
    if (held%vanishes > 0 .and. held%poisson <= 0 .and. is_free(held%shape)) then
      c%unit(1) = small
      c%low(1) = 0
    end if
    if (.not. is_free(held%mixed)) then
      c%unit(2) = min(level, small, held%mixed)
      c%high(1) = c%low(1)
    end if
    if (.not. is_free(held%poisson)) c%high(2) = 0
    if (.not. (is_free(held%spread) .and. is_free(held%shape))) c%high(3) = 0
  end function new_chart

  ! The level, the share and the spread, as jets in the first three coordinates.
  pure subroutine point_at(c, x, point)
    type(chart_t), intent(in) :: c
    real(dp), intent(in) :: x(4)
    type(jet_t), intent(out) :: point(3)

    type(jet_t) :: mixed

    if (is_free(c%held%poisson) .and. is_free(c%held%mixed)) then
      point(1) = along(1)
      point(2) = reciprocal(along(2) + 1.0_dp)
      mixed = point(1) * point(2)
    else
      mixed = constant(c%held%mixed)
      if (is_free(c%held%mixed)) mixed = along(1)
      point(1) = mixed + c%held%poisson
      if (is_free(c%held%poisson)) point(1) = mixed + along(2)
      point(2) = constant(1.0_dp)
      if (abs(c%held%poisson) > 0) point(2) = mixed / point(1)
    end if
    if (.not. is_free(c%held%spread)) then
      point(3) = constant(c%held%spread)
    else if (is_free(c%held%shape)) then
      point(3) = along(3)
    else
      point(3) = mixed * (1 / c%held%shape)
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

  ! The place that is nearest to these two parts and this spread.
  pure function coordinates(c, poisson, mixed, spread, extra) result(x)
    type(chart_t), intent(in) :: c
    real(dp), intent(in) :: poisson, mixed, spread, extra
    real(dp) :: x(4)

    integer :: i

    x = [mixed, poisson, spread, extra]
    if (is_free(c%held%poisson) .and. is_free(c%held%mixed)) then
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

end module charts
