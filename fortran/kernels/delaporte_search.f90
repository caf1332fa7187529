! Find every peak of the Delaporte likelihood; it can have several.
!
! The slope of the profile likelihood is taken on a ladder of spreads. Each change from rising to
! falling brackets a peak, which is then climbed.
module delaporte_search
  use base, only: dp, i8, log1p
  use delaporte_climb, only: climb, climber_t, least_share, new_climber
  use tables, only: summary_t
  implicit none
  private
  public :: find_peaks

  real(dp), parameter :: rung_ratio = 2
  integer, parameter :: max_rungs = 96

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

    type(climber_t), allocatable :: rungs(:)
    real(dp) :: top(size(summaries))
    integer :: used

    call build_ladders(claims, summaries, negbin, top, rungs, used)
    call climb(claims, tails, summaries, packed, rungs(:used))
    call bracket_peaks(rungs(:used), negbin, top, peaks)
    call climb(claims, tails, summaries, packed, peaks)
  end subroutine find_peaks

  ! List the rungs level by level, so that the lanes hold different tables at like spreads.
  pure subroutine build_ladders(claims, summaries, negbin, top, rungs, used)
    integer(i8), intent(in) :: claims(:)
    type(summary_t), intent(in) :: summaries(:)
    real(dp), intent(in) :: negbin(:)
    real(dp), intent(out) :: top(:)
    type(climber_t), allocatable, intent(out) :: rungs(:)
    integer, intent(out) :: used

    real(dp), dimension(size(summaries)) :: spread, bottom, floor
    real(dp) :: largest
    integer :: t, level, levels

    top = 0
    bottom = 0
    floor = 0
    levels = 0
    do t = 1, size(summaries)
      if (.not. summaries(t)%valid) cycle
      largest = real(claims(summaries(t)%last), dp)
      if (largest < 2) cycle  ! nothing but the Poisson fits zeros and ones
      ! At a peak the mean cluster, spread / log(1 + spread), is at most the largest count.
      top(t) = 2 * largest * log1p(largest)
      ! Below this spread the law differs from a Poisson in little but its variance.
      bottom(t) = 0.05_dp * min(summaries(t)%mean, sqrt(summaries(t)%mean))
      floor(t) = least_share(summaries(t))
      levels = max(levels, 2 + exponent(top(t) / max(bottom(t), negbin(t))))
    end do
    levels = min(levels, max_rungs)

    allocate (rungs(levels * size(summaries)))
    used = 0
    spread = merge(negbin, bottom, negbin > 0)
    do level = 1, levels
      do t = 1, size(summaries)
        if (spread(t) >= top(t)) cycle
        used = used + 1
        ! The start keeps the negative binomial's variance.
        rungs(used) = new_climber(t, floor(t), negbin(t) / spread(t), spread(t), &
                                  spread(t), spread(t))
        spread(t) = max(rung_ratio * spread(t), bottom(t))
      end do
    end do
  end subroutine build_ladders

  pure subroutine bracket_peaks(rungs, negbin, top, peaks)
    type(climber_t), intent(in) :: rungs(:)
    real(dp), intent(in) :: negbin(:), top(:)
    type(climber_t), allocatable, intent(out) :: peaks(:)

    type(climber_t), allocatable :: found(:)
    integer :: rising(size(top)), i, t, used  ! rising: the rung below, if the slope rises there

    allocate (found(size(rungs)))
    used = 0
    rising = 0
    do i = 1, size(rungs)
      t = rungs(i)%table
      ! The negative binomial's own peak is known, and its slope is rounding noise.
      if (rungs(i)%spread <= negbin(t) .and. rungs(i)%share >= 1) cycle
      if (rungs(i)%slope > 0) then
        rising(t) = i
      else if (rising(t) > 0) then
        used = used + 1
        found(used) = between(rungs(rising(t)), rungs(i))
        rising(t) = 0
      else if (rungs(i)%spread <= negbin(t)) then
        used = used + 1
        found(used) = from_rung(rungs(i), negbin(t) / 16, negbin(t))
      end if
    end do
    do t = 1, size(top)
      if (rising(t) == 0) cycle
      used = used + 1
      found(used) = from_rung(rungs(rising(t)), rungs(rising(t))%spread, top(t))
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
