! The negative binomial likelihood equation, Ruohonen's (6), solved for eight tables at once.
!
! The mean is the sample mean. In a = 1 / r the score has one root if the variance exceeds the
! mean and none otherwise, so a bracketed Newton iteration finds the global maximum.
module negbin_solver
  use base, only: dp, i8, lanes, log1p, log1p_remainder, not_converged
  use tables, only: gather_tails, summary_t
  implicit none
  private
  public :: solve_negbin

  integer, parameter :: max_steps = 200
  real(dp), parameter :: last_step = 1.0e-7_dp  ! relative; what is left after it is its square

contains

  !   claims, tails, summaries  in     the tables, as `summarise` leaves them
  !   packed                    work   lanes x classes
  !   spread                    out    mean / r; 0 at the Poisson boundary
  !   status                    inout  set where the iteration does not settle
  pure subroutine solve_negbin(claims, tails, summaries, packed, spread, status)
    integer(i8), contiguous, intent(in) :: claims(:)
    real(dp), contiguous, intent(in) :: tails(:, :)
    type(summary_t), intent(in) :: summaries(:)
    real(dp), contiguous, intent(inout) :: packed(:, :)
    real(dp), intent(out) :: spread(:)
    integer, intent(inout) :: status(:)

    integer :: queue(size(summaries)), chosen(lanes), queued, first, last, lane, t
    real(dp), dimension(lanes) :: n, mean, a
    logical :: done(lanes)

    spread = 0
    queued = 0
    do t = 1, size(summaries)
      if (summaries(t)%excess <= 0) cycle
      queued = queued + 1
      queue(queued) = t
    end do

    do first = 1, queued, lanes
      do lane = 1, lanes
        t = queue(min(first + lane - 1, queued))
        chosen(lane) = t
        n(lane) = summaries(t)%n
        mean(lane) = summaries(t)%mean
        a(lane) = summaries(t)%excess / summaries(t)%mean
      end do
      call gather_tails(tails, summaries, chosen, packed, last)
      call iterate(claims(:last), packed, n, mean, a, done)
      do lane = 1, lanes
        spread(chosen(lane)) = a(lane) * mean(lane)
        if (.not. done(lane)) status(chosen(lane)) = not_converged
      end do
    end do
  end subroutine solve_negbin

  pure subroutine iterate(claims, tails, n, mean, a, done)
    integer(i8), contiguous, intent(in) :: claims(:)
    real(dp), intent(in) :: tails(lanes, size(claims)), n(lanes), mean(lanes)
    real(dp), intent(inout) :: a(lanes)
    logical, intent(out) :: done(lanes)

    real(dp), dimension(lanes) :: score, slope, low, high
    real(dp) :: step, next
    integer :: iteration, lane

    low = 0
    high = huge(high)
    done = .false.
    do iteration = 1, max_steps
      call negbin_score(claims, tails, n, mean, a, score, slope)
      do lane = 1, lanes
        if (done(lane)) cycle
        if (score(lane) > 0) then
          low(lane) = a(lane)
        else
          high(lane) = a(lane)
        end if
        step = -score(lane) / (a(lane) * slope(lane))
        next = a(lane) * (1 + step)
        if (slope(lane) < 0 .and. abs(step) < last_step) then
          done(lane) = .true.
        else if (.not. (next > low(lane) .and. next < high(lane) .and. abs(step) < 0.5_dp)) then
          next = sqrt(max(low(lane), a(lane) / 16) * min(high(lane), 16 * a(lane)))
          done(lane) = low(lane) > high(lane) * (1 - 1.0e-13_dp)
        end if
        a(lane) = next
      end do
      if (all(done)) exit
    end do
  end subroutine iterate

  ! A positive multiple of the score in a, and its derivative.
  ! Near the Poisson and far from it the terms are grouped differently, so that neither cancels.
  pure subroutine negbin_score(claims, tails, n, mean, a, score, slope)
    integer(i8), contiguous, intent(in) :: claims(:)
    real(dp), intent(in) :: tails(lanes, size(claims)), n(lanes), mean(lanes), a(lanes)
    real(dp), intent(out) :: score(lanes), slope(lanes)

    real(dp), dimension(lanes) :: x, far, first, second, remainder
    real(dp) :: j, term
    integer :: c, lane
    integer(i8) :: k

    x = a * mean
    far = merge(1.0_dp, 0.0_dp, x > 1)
    first = 0
    second = 0
    k = 0
    do c = 1, size(claims)
      do while (k < claims(c))
        j = real(k, dp)
        !GCC$ unroll 1
        do lane = 1, lanes
          term = (j + far(lane) * (1 - j)) / (1 + j * a(lane))
          first(lane) = first(lane) + tails(lane, c) * term
          second(lane) = second(lane) + tails(lane, c) * term * term
        end do
        k = k + 1
      end do
    end do

    remainder = log1p_remainder(min(x, 1.0_dp))
    score = first - n * mean**2 * remainder
    slope = -second - n * mean**3 * (1 / (1 + x) - 2 * remainder) / x
    do lane = 1, lanes
      if (x(lane) <= 1) cycle
      score(lane) = n(lane) * log1p(x(lane)) - a(lane) * first(lane)
      slope(lane) = n(lane) * mean(lane) / (1 + x(lane)) - second(lane)
    end do
  end subroutine negbin_score

end module negbin_solver
