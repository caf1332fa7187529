! Safeguarded Newton steps on the Delaporte likelihood.
!
! A run first maximises over the share at its present spread, which gives the slope of the profile
! likelihood in the spread. It then follows that slope to the maximum in its bracket.
! Both unknowns keep a bracket, and a step that leaves it becomes a bisection.
module delaporte_newton
  use base, only: copy_where, dp, lanes, no, yes
  use delaporte_score, only: derivatives_t, differentiate
  use groups, only: group_t
  implicit none
  private
  public :: newton_runs_t, step_shares, move_to, maximise

  type :: newton_runs_t
    real(dp), dimension(lanes) :: busy
    real(dp), dimension(lanes) :: share, spread
    real(dp), dimension(lanes) :: floor                  ! the least share
    real(dp), dimension(lanes) :: share_low, share_high  ! 0 and 2 until that side has been tried
    real(dp), dimension(lanes) :: converged                ! busy, and at the best share; if so:
    real(dp), dimension(lanes) :: slope, curvature       ! of the profile, in log(spread)
    real(dp), dimension(lanes) :: drift                  ! d log(best share) / d log(spread)
    real(dp), dimension(lanes) :: share_step             ! the relative step just taken
  end type newton_runs_t

  integer, parameter :: max_steps = 400
  real(dp), parameter :: last_step = 1.0e-7_dp  ! relative; what is left after it is its square
  real(dp), parameter :: closed = 1.0e-11_dp    ! relative width at which a bracket is a point

contains

  ! One step in the share of each busy run.
  pure subroutine step_shares(g, c)
    type(group_t), intent(in) :: g
    type(newton_runs_t), intent(inout) :: c

    type(derivatives_t) :: d
    real(dp), dimension(lanes) :: steps, best, next, unconverged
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
      c%converged(i) = c%busy(i) * max(near * small, yes - free)
    end do
    do i = 1, g%used
      share = max(c%share(i) + steps(i), c%floor(i))
      inverse = 1 / share
      c%drift(i) = c%drift(i) * inverse
      c%share_step(i) = steps(i) * inverse
      best(i) = share
    end do
    unconverged(:g%used) = c%busy(:g%used) - c%converged(:g%used)
    if (any(unconverged(:g%used) > no)) then
      call next_shares(g%used, c, d, steps, next)
      call copy_where(g%used, unconverged, next, c%share)
    end if
    call copy_where(g%used, c%converged, best, c%share)
  end subroutine step_shares

  ! Outliers make the likelihood go as a log(f) - b f, where f / (1 - step) is exact and Newton's
  ! f (1 + step) only doubles f, or leaves the range.
  pure subroutine next_shares(used, c, d, steps, shares)
    integer, intent(in) :: used
    type(newton_runs_t), intent(in) :: c
    type(derivatives_t), intent(in) :: d
    real(dp), intent(in) :: steps(lanes)  ! Newton's
    real(dp), intent(out) :: shares(lanes)

    real(dp) :: share, floor, step, middle, fallback, next
    integer :: i

    do i = 1, used
      share = c%share(i)
      floor = c%floor(i)
      step = steps(i) / share
      middle = sqrt(max(c%share_low(i), floor) * min(c%share_high(i), 1.0_dp))
      fallback = share * merge(4.0_dp, 0.25_dp, d%f(i) > 0)
      next = merge(share / (1 - step), share * (1 + step), abs(step) > 0.3_dp)
      next = merge(floor, next, step < -1 .and. share < 1.0e8_dp * floor)
      next = merge(max(share * (1 + step), middle), next, step >= 1)
      next = clamp(merge(next, fallback, d%ff(i) < 0), floor, 1.0_dp)
      shares(i) = merge(next, middle, next > c%share_low(i) .and. next < c%share_high(i))
    end do
  end subroutine next_shares

  ! Move each converged run to a new spread, `step` away in logarithms, and extrapolate its share.
  pure subroutine move_to(used, spread, step, c)
    integer, intent(in) :: used
    real(dp), intent(in) :: spread(lanes), step(lanes)
    type(newton_runs_t), intent(inout) :: c

    real(dp) :: shares(lanes)
    integer :: i

    do i = 1, used
      shares(i) = clamp(c%share(i) * near_exp(c%drift(i) * step(i)), c%floor(i), 1.0_dp)
      c%share_low(i) = c%share_low(i) * (yes - c%converged(i))
      c%share_high(i) = max(c%share_high(i), 2 * c%converged(i))
    end do
    call copy_where(used, c%converged, shares, c%share)
    call copy_where(used, c%converged, spread, c%spread)
  end subroutine move_to

  ! Take each busy run to the maximum between two spreads. One that fails stays busy.
  pure subroutine maximise(g, low, high, c)
    type(group_t), intent(in) :: g
    real(dp), intent(inout) :: low(lanes), high(lanes)
    type(newton_runs_t), intent(inout) :: c

    real(dp), dimension(lanes) :: spreads, steps
    real(dp) :: spread, step, next, middle, moving, rising, arrived, newton
    integer :: iteration, i

    do iteration = 1, max_steps
      call step_shares(g, c)
      do i = 1, g%used
        spread = c%spread(i)
        moving = c%converged(i) * merge(yes, no, high(i) > low(i) * (1 + closed))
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
        c%busy(i) = c%busy(i) - c%converged(i) + moving * (yes - arrived)
        c%converged(i) = moving
      end do
      call move_to(g%used, spreads, steps, c)
      if (.not. any(c%busy(:g%used) > no)) exit
    end do
  end subroutine maximise

  ! exp(x) to second order, and never beyond a factor of three.
  pure real(dp) function near_exp(x)
    real(dp), value, intent(in) :: x

    near_exp = (2 + clamp(x, -1.0_dp, 1.0_dp)) / (2 - clamp(x, -1.0_dp, 1.0_dp))
  end function near_exp

  ! Unlike `min` and `max`, this treats a NaN alike in every build.
  pure real(dp) function clamp(x, low, high)
    real(dp), value, intent(in) :: x, low, high

    clamp = merge(x, low, x > low)
    clamp = merge(clamp, high, clamp < high)
  end function clamp

end module delaporte_newton
