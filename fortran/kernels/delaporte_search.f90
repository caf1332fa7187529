! Find every peak of the Delaporte likelihood; it can have several.
!
! The slope of the profile likelihood is taken on a ladder of doubling spreads. Each change from
! rising to falling brackets a peak, which is then climbed.
module delaporte_search
  use base, only: dp, i8
  use delaporte_climb, only: climb, climber_t, least_share, near_exp, new_climber
  use tables, only: summary_t
  implicit none
  private
  public :: find_peaks

  ! Rungs that are climbed in turn, each from the one below. A longer ladder is cut into such
  ! legs, which fill the lanes when there is only one table.
  integer, parameter :: leg = 10
  integer, parameter :: fine_rungs = 12  ! the most that `next_spread` adds to a ladder

contains

  !   claims, tails, summaries  in    the tables, as `summarise` leaves them
  !   negbin                    in    each table's negative binomial spread; 0 for the Poisson
  !   packed                    work  lanes x classes
  !   peaks                     out   the peaks of all tables
  pure subroutine find_peaks(claims, tails, summaries, negbin, packed, peaks)
    integer(i8), contiguous, intent(in) :: claims(:)
    real(dp), contiguous, intent(in) :: tails(:, :)
    type(summary_t), intent(in) :: summaries(:)
    real(dp), intent(in) :: negbin(:)
    real(dp), contiguous, intent(inout) :: packed(:, :)
    type(climber_t), allocatable, intent(out) :: peaks(:)

    type(climber_t), allocatable :: rungs(:, :), batch(:)
    real(dp) :: top(size(summaries))
    integer :: heights(size(summaries)), round, level, t, used

    call build_ladders(claims, summaries, negbin, top, rungs, heights)
    allocate (batch(size(summaries) * (1 + size(rungs, 2) / leg)))
    do round = 1, leg
      used = 0
      do level = round, size(rungs, 2), leg
        do t = 1, size(summaries)
          if (level > heights(t)) cycle
          used = used + 1
          batch(used) = rungs(t, level)
          if (round > 1) call follow(rungs(t, level - 1), batch(used))
        end do
      end do
      call climb(claims, tails, summaries, packed, batch(:used))
      used = 0
      do level = round, size(rungs, 2), leg
        do t = 1, size(summaries)
          if (level > heights(t)) cycle
          used = used + 1
          rungs(t, level) = batch(used)
        end do
      end do
    end do
    call bracket_peaks(rungs, heights, negbin, top, peaks)
    call climb(claims, tails, summaries, packed, peaks)
  end subroutine find_peaks

  ! Each rung starts at the share that keeps the negative binomial's variance.
  pure subroutine build_ladders(claims, summaries, negbin, top, rungs, heights)
    integer(i8), intent(in) :: claims(:)
    type(summary_t), intent(in) :: summaries(:)
    real(dp), intent(in) :: negbin(:)
    real(dp), intent(out) :: top(:)
    type(climber_t), allocatable, intent(out) :: rungs(:, :)
    integer, intent(out) :: heights(:)

    real(dp) :: bottom(size(summaries)), largest, spread, floor
    integer :: t, levels
    logical :: is_fine(size(summaries))

    ! Where most policies have claims, gamma shifts the whole law, and can raise a narrow peak
    ! close beside the negative binomial's.
    is_fine = summaries%mean > 1
    top = 0
    bottom = 0
    levels = 0
    do t = 1, size(summaries)
      if (.not. summaries(t)%valid) cycle
      largest = real(claims(summaries(t)%last), dp)
      if (largest < 2) cycle  ! nothing but the Poisson fits zeros and ones
      ! At a peak the mean cluster, spread / log(1 + spread), is at most the largest count.
      top(t) = 1.2_dp * largest * log(1 + largest * log(1 + largest))
      ! Below this spread the law differs from a Poisson in little but its variance.
      bottom(t) = 0.05_dp * min(summaries(t)%mean, sqrt(summaries(t)%mean))
      levels = max(levels, 2 + exponent(top(t) / max(bottom(t), negbin(t))))
    end do

    if (any(is_fine)) levels = levels + fine_rungs
    allocate (rungs(size(summaries), levels))
    heights = 0
    do t = 1, size(summaries)
      if (top(t) <= 0) cycle
      floor = least_share(summaries(t))
      spread = merge(negbin(t), bottom(t), negbin(t) > 0)
      do while (spread < top(t) .and. heights(t) < levels)
        heights(t) = heights(t) + 1
        rungs(t, heights(t)) = new_climber(t, floor, negbin(t) / spread, spread, spread, spread)
        spread = max(next_spread(spread, merge(negbin(t), 0.0_dp, is_fine(t))), bottom(t))
      end do
    end do
  end subroutine build_ladders

  ! Double the spread; but near `origin`, widen the distance from it by half.
  pure real(dp) function next_spread(spread, origin)
    real(dp), intent(in) :: spread, origin

    next_spread = 2 * spread
    if (spread < 3 * origin) next_spread = max(1.5_dp * spread - origin / 2, 1.03_dp * origin)
  end function next_spread

  ! Start a rung from the one below. One that ended on a wall is no guide: a higher peak may have
  ! risen inside.
  pure subroutine follow(below, rung)
    type(climber_t), intent(in) :: below
    type(climber_t), intent(inout) :: rung

    real(dp) :: step

    if (below%share >= 1 .or. below%share <= below%floor) return
    step = 2 * (rung%spread - below%spread) / (rung%spread + below%spread)
    rung%share = min(max(below%share * near_exp(step * below%drift), rung%floor), 1.0_dp)
  end subroutine follow

  pure subroutine bracket_peaks(rungs, heights, negbin, top, peaks)
    type(climber_t), intent(in) :: rungs(:, :)
    integer, intent(in) :: heights(:)
    real(dp), intent(in) :: negbin(:), top(:)
    type(climber_t), allocatable, intent(out) :: peaks(:)

    type(climber_t), allocatable :: found(:)
    integer :: level, t, used, rising  ! rising: the level below, if the slope rises there

    allocate (found(sum(heights)))
    used = 0
    do t = 1, size(heights)
      rising = 0
      do level = 1, heights(t)
        associate (rung => rungs(t, level))
          ! The negative binomial's own peak is known, and its slope is rounding noise.
          if (rung%spread <= negbin(t) .and. rung%share >= 1) cycle
          if (rung%slope > 0) then
            if (level == heights(t)) then
              used = used + 1
              found(used) = from_rung(rung, rung%spread, top(t))
            end if
          else if (rising > 0) then
            used = used + 1
            found(used) = between(rungs(t, rising), rung)
          else if (rung%spread <= negbin(t)) then
            used = used + 1
            found(used) = from_rung(rung, negbin(t) / 16, negbin(t))
          end if
          rising = merge(level, 0, rung%slope > 0)
        end associate
      end do
    end do
    peaks = found(:used)
  end subroutine bracket_peaks

  ! Start where a straight line through the two slopes crosses zero.
  pure type(climber_t) function between(low, high)
    type(climber_t), intent(in) :: low, high

    real(dp) :: weight, spread, excess

    weight = min(max(low%slope / (low%slope - high%slope), 0.1_dp), 0.9_dp)
    spread = (1 - weight) * low%spread + weight * high%spread
    excess = (1 - weight) * low%share * low%spread + weight * high%share * high%spread
    between = new_climber(low%table, low%floor, excess / spread, spread, low%spread, high%spread)
  end function between

  pure type(climber_t) function from_rung(rung, low, high)
    type(climber_t), intent(in) :: rung
    real(dp), intent(in) :: low, high

    from_rung = new_climber(rung%table, rung%floor, rung%share, rung%spread, low, high)
  end function from_rung

end module delaporte_search
