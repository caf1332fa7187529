! Bracket every maximum of the Delaporte likelihood; it can have several.
!
! The slope of the profile likelihood is taken on a grid of doubling spreads, through which each
! lane moves independently. Each change from a positive to a negative slope brackets a maximum.
module delaporte_grid
  use base, only: copy_where, dp, lanes, no, yes
  use delaporte_newton, only: newton_runs_t, move_to, step_shares
  use groups, only: group_t
  use logarithms, only: log1p_terms
  implicit none
  private
  public :: bracket_t, most_maxima, bracket_maxima

  ! Two spreads, and a point to start from.
  type :: bracket_t
    real(dp) :: low, high, share, spread
  end type bracket_t

  type :: grid_points_t
    real(dp), dimension(lanes) :: share, spread, slope
  end type grid_points_t

  integer, parameter :: most_maxima = 64  ! each takes two grid points, and no grid has 128
  integer, parameter :: max_steps = 4000

contains

  !   g         in   the tables
  !   negbin    in   each table's negative binomial spread; 0 for the Poisson
  !   c         out  the runs, with their floors; busy where the top was not reached
  !   brackets  out  lanes x maxima
  !   found     out  the number of each lane's brackets
  pure subroutine bracket_maxima(g, negbin, c, brackets, found)
    type(group_t), intent(in) :: g
    real(dp), intent(in) :: negbin(lanes)
    type(newton_runs_t), intent(out) :: c
    type(bracket_t), intent(out) :: brackets(lanes, most_maxima)
    integer, intent(out) :: found(lanes)

    type(grid_points_t) :: below
    real(dp), dimension(lanes) :: bottom, top, next, step, is_bracketed, on_bound, fresh
    real(dp) :: spread, origin, counts, at_top, has_risen
    integer :: iteration, i

    call start_grids(g, negbin, bottom, top, c)
    below = grid_points_t(0.0_dp, 0.0_dp, 0.0_dp)
    found = 0
    do iteration = 1, max_steps
      if (.not. any(c%busy(:g%used) > no)) exit
      call step_shares(g, c)
      do i = 1, g%used
        ! Double the spread. But where most policies have claims, gamma shifts the whole
        ! distribution, and can raise a narrow maximum beside the negative binomial's: widen the gap
        ! to that by half.
        spread = c%spread(i)
        origin = negbin(i) * merge(yes, no, g%mean(i) > 1)
        next(i) = merge(max(1.5_dp * spread - origin / 2, 1.03_dp * origin), 2 * spread, &
                        spread < 3 * origin)
        next(i) = max(next(i), bottom(i))
        ! The negative binomial's own maximum is known, and its slope is rounding noise.
        counts = c%converged(i) * merge(no, yes, spread <= negbin(i) .and. c%share(i) >= 1)
        c%slope(i) = c%slope(i) * counts
        at_top = merge(no, yes, next(i) < top(i))
        has_risen = merge(yes, no, below%slope(i) > 0 .or. spread <= negbin(i))
        ! If the first grid point has left the bound already, a maximum may lie short of it.
        has_risen = merge(yes, has_risen, spread < 1.04_dp * origin .and. c%share(i) < 1)
        is_bracketed(i) = counts * merge(at_top, has_risen, c%slope(i) > 0)
        c%busy(i) = c%busy(i) - c%converged(i) * at_top
        ! A grid point that ended on a bound is no guide, as a higher maximum may have risen inside.
        ! The next starts at the share that keeps the negative binomial's variance.
        on_bound(i) = c%converged(i) * merge(yes, no, c%share(i) >= 1 .or. c%share(i) <= c%floor(i))
        fresh(i) = negbin(i) / next(i)
        step(i) = (yes - on_bound(i)) * 2 * (next(i) - spread) / (next(i) + spread)
      end do

      do i = 1, g%used
        if (is_bracketed(i) <= no) cycle
        found(i) = min(found(i) + 1, most_maxima)
        if (c%slope(i) > 0) then
          brackets(i, found(i)) = bracket_t(c%spread(i), top(i), c%share(i), c%spread(i))
        else if (below%slope(i) > 0) then
          brackets(i, found(i)) = between(below, c, i)
        else if (c%spread(i) > negbin(i)) then
          brackets(i, found(i)) = bracket_t(negbin(i), c%spread(i), c%share(i), c%spread(i))
        else
          brackets(i, found(i)) = bracket_t(negbin(i) / 16, negbin(i), c%share(i), c%spread(i))
        end if
      end do

      call copy_where(g%used, c%converged, c%share, below%share)
      call copy_where(g%used, c%converged, c%spread, below%spread)
      call copy_where(g%used, c%converged, c%slope, below%slope)
      call copy_where(g%used, on_bound, fresh, c%share)
      call move_to(g%used, next, step, c)
    end do
  end subroutine bracket_maxima

  pure subroutine start_grids(g, negbin, bottom, top, c)
    type(group_t), intent(in) :: g
    real(dp), intent(in) :: negbin(lanes)
    real(dp), intent(out) :: bottom(lanes), top(lanes)
    type(newton_runs_t), intent(out) :: c

    real(dp), dimension(lanes) :: logs, unused
    integer :: i

    ! At a maximum the mean cluster, spread / log(1 + spread), is at most the largest count.
    call log1p_terms(g%used, g%largest, logs, unused)
    top(:g%used) = g%largest(:g%used) * logs(:g%used)
    call log1p_terms(g%used, top, logs, unused)
    do i = 1, g%used
      top(i) = 1.2_dp * g%largest(i) * logs(i)
      ! Below this spread the distribution differs from a Poisson in little but its variance.
      bottom(i) = 0.05_dp * min(g%mean(i), sqrt(g%mean(i)))
      ! A share that stands for zero: it moves the log-likelihood by 1e-10 at most. Zero itself
      ! would overflow on an outlier, and would hide which spread is the best way off the Poisson.
      c%floor(i) = 1.0e-10_dp / (g%n(i) * g%mean(i))
      c%spread(i) = merge(negbin(i), bottom(i), negbin(i) > 0)
      c%share(i) = merge(1.0_dp, c%floor(i), negbin(i) > 0)
      c%share_low(i) = 0
      c%share_high(i) = 2
      ! Nothing but the Poisson fits zeros and ones.
      c%busy(i) = merge(yes, no, g%largest(i) >= 2 .and. c%spread(i) < top(i))
    end do
  end subroutine start_grids

  ! Start where a straight line through the two slopes crosses zero.
  pure type(bracket_t) function between(low, high, i)
    type(grid_points_t), intent(in) :: low
    type(newton_runs_t), intent(in) :: high
    integer, intent(in) :: i

    real(dp) :: weight, spread, excess

    weight = min(max(low%slope(i) / (low%slope(i) - high%slope(i)), 0.1_dp), 0.9_dp)
    spread = (1 - weight) * low%spread(i) + weight * high%spread(i)
    excess = (1 - weight) * low%share(i) * low%spread(i) + weight * high%share(i) * high%spread(i)
    between = bracket_t(low%spread(i), high%spread(i), &
                        min(max(excess / spread, high%floor(i)), 1.0_dp), spread)
  end function between

end module delaporte_grid
