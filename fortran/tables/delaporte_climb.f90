! Safeguarded Newton steps on the Delaporte likelihood.
!
! A climber first settles the share at its present spread, which gives the slope of the profile
! likelihood there. One with room to move then follows that slope to the peak in its bracket.
! Both unknowns keep a bracket, and a step that leaves it becomes a bisection.
module delaporte_climb
  use base, only: copy_where, dp, lanes, no, yes
  use delaporte_score, only: derivatives_t, differentiate
  use groups, only: group_t
  implicit none
  private
  public :: climbers_t, step_shares, move_to, climb

  type :: climbers_t
    real(dp), dimension(lanes) :: busy
    real(dp), dimension(lanes) :: share, spread
    real(dp), dimension(lanes) :: floor                  ! the least share
    real(dp), dimension(lanes) :: share_low, share_high  ! 0 and 2 until that side has been tried
    real(dp), dimension(lanes) :: settled                ! busy, with the best share; if so:
    real(dp), dimension(lanes) :: slope, curvature       ! of the profile, in log(spread)
    real(dp), dimension(lanes) :: drift                  ! d log(best share) / d log(spread)
    real(dp), dimension(lanes) :: share_step             ! the relative step just taken
  end type climbers_t

  integer, parameter :: max_steps = 400
  real(dp), parameter :: last_step = 1.0e-7_dp  ! relative; what is left after it is its square
  real(dp), parameter :: closed = 1.0e-11_dp    ! relative width at which a bracket is a point

contains

  ! One step in the share of each busy climber.
  pure subroutine step_shares(g, c)
    type(group_t), intent(in) :: g
    type(climbers_t), intent(inout) :: c

    type(derivatives_t) :: d
    real(dp), dimension(lanes) :: steps, best, next, unsettled
    real(dp) :: share, low, high, inverse, step, drift, free, small, near
    integer :: i

    call differentiate(g, c%share, c%spread, d)
    do i = 1, g%used
      share = c%share(i)
      low = max(c%share_low(i), merge(share, 0.0_dp, d%f(i) > 0))
      high = min(c%share_high(i), merge(2.0_dp, share, d%f(i) > 0))
      free = merge(yes, no, high > max(c%floor(i), low * (1 + closed))) * merge(yes, no, low < 1)
      inverse = merge(-1 / d%ff(i), 0.0_dp, free > no)
      step = d%f(i) * inverse
      drift = d%ft(i) * inverse
      c%share_low(i) = low
      c%share_high(i) = high
      c%slope(i) = d%t(i) + d%ft(i) * step
      c%curvature(i) = d%tt(i) + d%ft(i) * drift
      c%drift(i) = drift
      steps(i) = step

      ! The corrected slope is wrong by about the gain still to come, d%f * step.
      near = merge(yes, no, d%f(i) * step < 0.02_dp * abs(c%slope(i)) &
                   .or. abs(step) < closed * share)
      small = merge(yes, no, d%ff(i) < 0 .and. abs(step) < 0.1_dp * share .and. share + step <= 1)
      c%settled(i) = c%busy(i) * max(near * small, yes - free)
    end do
    do i = 1, g%used
      share = max(c%share(i) + steps(i), c%floor(i))
      inverse = 1 / share
      c%drift(i) = c%drift(i) * inverse
      c%share_step(i) = steps(i) * inverse
      best(i) = share
    end do
    unsettled(:g%used) = c%busy(:g%used) - c%settled(:g%used)
    if (any(unsettled(:g%used) > no)) then
      call next_shares(g%used, c, d, steps, next)
      call copy_where(g%used, unsettled, next, c%share)
    end if
    call copy_where(g%used, c%settled, best, c%share)
  end subroutine step_shares

  ! Outliers make the likelihood go as a log(f) - b f, where f / (1 - step) is exact and Newton's
  ! f (1 + step) only doubles f, or leaves the range.
  pure subroutine next_shares(used, c, d, steps, shares)
    integer, intent(in) :: used
    type(climbers_t), intent(in) :: c
    type(derivatives_t), intent(in) :: d
    real(dp), intent(in) :: steps(lanes)  ! Newton's
    real(dp), intent(out) :: shares(lanes)

    real(dp) :: share, floor, step, middle, blind, next
    integer :: i

    do i = 1, used
      share = c%share(i)
      floor = c%floor(i)
      step = steps(i) / share
      middle = sqrt(max(c%share_low(i), floor) * min(c%share_high(i), 1.0_dp))
      blind = share * merge(4.0_dp, 0.25_dp, d%f(i) > 0)
      next = merge(share / (1 - step), share * (1 + step), abs(step) > 0.3_dp)
      next = merge(floor, next, step < -1 .and. share < 1.0e8_dp * floor)
      next = merge(max(share * (1 + step), middle), next, step >= 1)
      next = held(merge(next, blind, d%ff(i) < 0), floor, 1.0_dp)
      shares(i) = merge(next, middle, next > c%share_low(i) .and. next < c%share_high(i))
    end do
  end subroutine next_shares

  ! Take each settled climber to a new spread, `step` away in logarithms. Its share drifts along.
  pure subroutine move_to(used, spread, step, c)
    integer, intent(in) :: used
    real(dp), intent(in) :: spread(lanes), step(lanes)
    type(climbers_t), intent(inout) :: c

    real(dp) :: shares(lanes)
    integer :: i

    do i = 1, used
      shares(i) = held(c%share(i) * near_exp(c%drift(i) * step(i)), c%floor(i), 1.0_dp)
      c%share_low(i) = c%share_low(i) * (yes - c%settled(i))
      c%share_high(i) = max(c%share_high(i), 2 * c%settled(i))
    end do
    call copy_where(used, c%settled, shares, c%share)
    call copy_where(used, c%settled, spread, c%spread)
  end subroutine move_to

  ! Take each busy climber to the peak between two spreads. One that fails stays busy.
  pure subroutine climb(g, low, high, c)
    type(group_t), intent(in) :: g
    real(dp), intent(inout) :: low(lanes), high(lanes)
    type(climbers_t), intent(inout) :: c

    real(dp), dimension(lanes) :: spreads, steps
    real(dp) :: spread, step, next, middle, moving, rising, arrived, newton
    integer :: iteration, i

    do iteration = 1, max_steps
      call step_shares(g, c)
      do i = 1, g%used
        spread = c%spread(i)
        moving = c%settled(i) * merge(yes, no, high(i) > low(i) * (1 + closed))
        rising = merge(yes, no, c%slope(i) > 0)
        low(i) = max(low(i), spread * moving * rising)
        high(i) = min(high(i), merge(spread, huge(spread), moving > rising))
        step = -c%slope(i) / c%curvature(i)
        next = spread * near_exp(step)
        middle = sqrt(low(i) * high(i))
        arrived = merge(yes, no, c%curvature(i) < 0 .and. abs(step) < last_step &
                        .and. abs(c%share_step(i)) < last_step)
        newton = arrived + merge(yes, no, next > low(i) .and. next < high(i))
        spreads(i) = merge(next, middle, newton > no)
        steps(i) = merge(step, 2 * (middle - spread) / (middle + spread), newton > no)
        c%busy(i) = c%busy(i) - c%settled(i) + moving * (yes - arrived)
        c%settled(i) = moving
      end do
      call move_to(g%used, spreads, steps, c)
      if (.not. any(c%busy(:g%used) > no)) exit
    end do
  end subroutine climb

  ! exp(x) to second order, and never beyond a factor of three.
  pure real(dp) function near_exp(x)
    real(dp), value, intent(in) :: x

    near_exp = (2 + held(x, -1.0_dp, 1.0_dp)) / (2 - held(x, -1.0_dp, 1.0_dp))
  end function near_exp

  ! Unlike `min` and `max`, this treats a NaN alike in every build.
  pure real(dp) function held(x, low, high)
    real(dp), value, intent(in) :: x, low, high

    held = merge(x, low, x > low)
    held = merge(held, high, held < high)
  end function held

end module delaporte_climb
