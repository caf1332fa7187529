! Safeguarded Newton steps on the Delaporte likelihood.
!
! A climber first settles the share at its present spread, which gives the slope of the profile
! likelihood there. One with room to move then follows that slope to the peak in its bracket.
! Both unknowns keep a bracket, and a step that leaves it becomes a bisection.
module delaporte_climb
  use base, only: dp, i8, lanes
  use delaporte_score, only: derivatives_t, differentiate
  use tables, only: gather_tails, summary_t
  implicit none
  private
  public :: climber_t, new_climber, climb, least_share, near_exp

  type :: climber_t
    integer :: table
    logical :: done
    real(dp) :: share, spread
    real(dp) :: slope                    ! of the profile likelihood, in log(spread)
    real(dp) :: drift                    ! d log(best share) / d log(spread)
    real(dp) :: floor                    ! the least share
    real(dp) :: share_low, share_high    ! 0 and 2 until that side has been tried
    real(dp) :: spread_low, spread_high  ! equal if the spread is to stay
  end type climber_t

  integer, parameter :: max_steps = 400
  real(dp), parameter :: last_step = 1.0e-7_dp  ! relative; what is left after it is its square
  real(dp), parameter :: closed = 1.0e-11_dp    ! relative width at which a bracket is a point

contains

  ! A share that stands for zero: it moves the log-likelihood by 1e-10 at most. Zero itself would
  ! overflow on an outlier, and would hide which spread is the best way off the Poisson.
  pure real(dp) function least_share(summary)
    type(summary_t), intent(in) :: summary

    least_share = 1.0e-10_dp / (summary%n * summary%mean)
  end function least_share

  pure type(climber_t) function new_climber(table, floor, share, spread, low, high)
    integer, intent(in) :: table
    real(dp), intent(in) :: floor, share, spread, low, high

    new_climber = climber_t(table, .false., min(max(share, floor), 1.0_dp), spread, 0.0_dp, &
                            0.0_dp, floor, 0.0_dp, 2.0_dp, low, high)
  end function new_climber

  ! Run every climber until it is done, eight at a time.
  pure subroutine climb(claims, tails, summaries, packed, climbers)
    integer(i8), contiguous, intent(in) :: claims(:)
    real(dp), contiguous, intent(in) :: tails(:, :)
    type(summary_t), intent(in) :: summaries(:)
    real(dp), contiguous, intent(inout) :: packed(:, :)
    type(climber_t), contiguous, intent(inout) :: climbers(:)

    type(derivatives_t) :: d
    real(dp), dimension(lanes) :: n, mean, share, spread
    integer :: chosen(lanes), first, last, used, lane, i, iteration
    logical :: busy

    do first = 1, size(climbers), lanes
      used = min(lanes, size(climbers) - first + 1)
      do lane = 1, lanes
        i = first + min(lane, used) - 1
        chosen(lane) = climbers(i)%table
        n(lane) = summaries(chosen(lane))%n
        mean(lane) = summaries(chosen(lane))%mean
        share(lane) = climbers(i)%share
        spread(lane) = climbers(i)%spread
      end do
      call gather_tails(tails, summaries, chosen, packed, last)
      do iteration = 1, max_steps
        call differentiate(claims(:last), packed, n, mean, share, spread, d)
        busy = .false.
        do lane = 1, used
          i = first + lane - 1
          if (climbers(i)%done) cycle
          call advance(climbers(i), d%f(lane), d%t(lane), d%ff(lane), d%ft(lane), d%tt(lane))
          share(lane) = climbers(i)%share
          spread(lane) = climbers(i)%spread
          busy = busy .or. .not. climbers(i)%done
        end do
        if (.not. busy) exit
      end do
    end do
  end subroutine climb

  ! One step, from the derivatives in the share (f) and in the log of the spread (t).
  pure subroutine advance(c, d_f, d_t, d_ff, d_ft, d_tt)
    type(climber_t), intent(inout) :: c
    real(dp), intent(in) :: d_f, d_t, d_ff, d_ft, d_tt

    real(dp) :: step, drift
    logical :: settled

    if (d_f > 0) then
      c%share_low = c%share
    else
      c%share_high = c%share
    end if

    step = 0
    drift = 0
    if (c%share_low < 1 .and. c%share_high > max(c%floor, c%share_low * (1 + closed))) then
      step = -d_f / d_ff
      drift = -d_ft / d_ff
      ! The corrected slope is wrong by about the gain still to come, d_f * step.
      settled = d_f * step < 0.02_dp * abs(d_t + d_ft * step) .or. abs(step) < closed * c%share
      if (.not. (settled .and. d_ff < 0 .and. abs(step) < 0.1_dp * c%share &
                 .and. c%share + step <= 1)) then
        c%share = next_share(c, step / c%share, d_f > 0, d_ff < 0)
        return
      end if
    end if

    c%slope = d_t + d_ft * step
    c%share = max(c%share + step, c%floor)
    c%drift = drift / c%share
    c%done = c%spread_high <= c%spread_low * (1 + closed)
    if (.not. c%done) call move_spread(c, d_tt + d_ft * drift, step / c%share)
  end subroutine advance

  ! Outliers make the likelihood go as a log(f) - b f, where f / (1 - step) is exact and Newton's
  ! f (1 + step) only doubles f, or leaves the range.
  pure real(dp) function next_share(c, step, rising, concave) result(share)
    type(climber_t), intent(in) :: c
    real(dp), intent(in) :: step  ! Newton's, relative to the share
    logical, intent(in) :: rising, concave

    real(dp) :: middle

    middle = sqrt(max(c%share_low, c%floor) * min(c%share_high, 1.0_dp))
    if (.not. concave) then
      share = c%share * merge(4.0_dp, 0.25_dp, rising)
    else if (step >= 1) then
      share = max(c%share * (1 + step), middle)
    else if (step < -1 .and. c%share < 1.0e8_dp * c%floor) then
      share = c%floor
    else if (abs(step) > 0.3_dp) then
      share = c%share / (1 - step)
    else
      share = c%share * (1 + step)
    end if
    share = min(max(share, c%floor), 1.0_dp)
    if (.not. (share > c%share_low .and. share < c%share_high)) share = middle
  end function next_share

  pure subroutine move_spread(c, curvature, share_step)
    type(climber_t), intent(inout) :: c
    real(dp), intent(in) :: curvature   ! of the profile likelihood
    real(dp), intent(in) :: share_step  ! the relative step just taken

    real(dp) :: step, spread

    if (c%slope > 0) then
      c%spread_low = c%spread
    else
      c%spread_high = c%spread
    end if
    step = -c%slope / curvature
    spread = c%spread * near_exp(step)
    c%done = curvature < 0 .and. max(abs(step), abs(share_step)) < last_step
    if (.not. (c%done .or. (spread > c%spread_low .and. spread < c%spread_high))) then
      spread = sqrt(c%spread_low * c%spread_high)
      step = 2 * (spread - c%spread) / (spread + c%spread)
    end if
    c%spread = spread
    c%share = min(max(c%share * near_exp(c%drift * step), c%floor), 1.0_dp)
    c%share_low = 0
    c%share_high = 2
  end subroutine move_spread

  ! exp(x) to second order, and never beyond a factor of three.
  pure real(dp) function near_exp(x)
    real(dp), intent(in) :: x

    real(dp) :: held

    held = min(max(x, -1.0_dp), 1.0_dp)
    near_exp = (2 + held) / (2 - held)
  end function near_exp

end module delaporte_climb
