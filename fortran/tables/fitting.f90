! Maximum likelihood for many plain tables: solve, then keep the highest maximum.
module fitting
  use, intrinsic :: iso_c_binding, only: c_int
  use base, only: bad_table, dp, fitted, i8, lanes, no, not_converged, yes
  use delaporte_newton, only: maximise, newton_runs_t
  use delaporte_grid, only: bracket_maxima, bracket_t, most_maxima
  use groups, only: group_t, load, order_by_length
  use likelihood, only: log_likelihood
  use negbin_solver, only: solve_negbin
  implicit none
  private
  public :: fit_tables, fit_part, fit_whole_part

  integer, parameter :: block_size = 32 * lanes  ! tables that are sorted together

  type :: maxima_t
    real(dp), dimension(lanes) :: share, spread, loglik
    real(dp), dimension(lanes) :: unconverged  ! above `no` where some search did not converge
  end type maxima_t

contains

  ! Fit each table. Python calls this routine and the next two.
  !   claims     in   the classes, in rising order
  !   policies   in   classes x tables
  !   delaporte  in   1 to fit the Delaporte, 0 for the negative binomial
  !   results    out  for each table: mean, share, spread, log-likelihood. A share of 1 is the
  !                   negative binomial, and a spread of 0 the Poisson.
  !   status     out  for each table: fitted, bad_table or not_converged
  pure subroutine fit_tables(classes, count, claims, policies, delaporte, results, status) bind(c)
    integer(c_int), intent(in) :: classes, count, delaporte
    integer(i8), intent(in) :: claims(classes)
    real(dp), intent(in) :: policies(classes, count)
    real(dp), intent(out) :: results(count, 4)
    integer(c_int), intent(out) :: status(count)

    call solve(claims, policies, delaporte /= 0, results, status)
  end subroutine fit_tables

  ! The same for a part of a batch of `total` tables, after the first `done`. It writes in place, so
  ! that threads have next to nothing to do in Python, where they would wait for each other.
  pure subroutine fit_part(classes, count, total, claims, policies, delaporte, done, results, &
                           status) bind(c)
    integer(c_int), intent(in) :: classes, count, total, delaporte, done
    integer(i8), intent(in) :: claims(classes)
    real(dp), intent(in) :: policies(classes, count)
    real(dp), intent(inout) :: results(total, 4)
    integer(c_int), intent(inout) :: status(total)

    call solve(claims, policies, delaporte /= 0, results(done + 1:done + count, :), &
               status(done + 1:done + count))
  end subroutine fit_part

  ! The same for tables of integers, which are converted a block at a time, within the cache.
  pure subroutine fit_whole_part(classes, count, total, claims, policies, delaporte, done, &
                                 results, status) bind(c)
    integer(c_int), intent(in) :: classes, count, total, delaporte, done
    integer(i8), intent(in) :: claims(classes), policies(classes, count)
    real(dp), intent(inout) :: results(total, 4)
    integer(c_int), intent(inout) :: status(total)

    real(dp), allocatable :: converted(:)
    integer :: before, in_block

    allocate (converted(classes * min(count, block_size)))
    do before = 0, count - 1, block_size
      in_block = min(block_size, count - before)
      call convert(classes * in_block, policies(:, before + 1:before + in_block), converted)
      call fit_part(classes, in_block, total, claims, converted, delaporte, done + before, &
                    results, status)
    end do
  end subroutine fit_whole_part

  ! One long loop, which is quicker than a short one for each table.
  pure subroutine convert(n, whole, converted)
    integer, intent(in) :: n
    integer(i8), intent(in) :: whole(n)
    real(dp), intent(out) :: converted(n)

    converted = real(whole, dp)
  end subroutine convert

  pure subroutine solve(claims, policies, has_share, results, status)
    integer(i8), intent(in) :: claims(:)
    real(dp), contiguous, intent(in) :: policies(:, :)
    logical, intent(in) :: has_share
    real(dp), intent(out) :: results(:, :)
    integer(c_int), intent(out) :: status(:)

    type(group_t) :: g
    type(maxima_t) :: best
    integer :: lengths(block_size), order(block_size), classes, count, before, in_block, first, i, t

    classes = size(claims)
    count = size(status)
    allocate (g%claims, source=claims)
    allocate (g%policies(min(count, lanes), classes), g%tails(min(count, lanes), classes))
    do before = 0, count - 1, block_size
      in_block = min(block_size, count - before)
      call order_by_length(policies(:, before + 1:before + in_block), lengths(:in_block), &
                           order(:in_block))
      do first = 1, in_block, lanes
        associate (chosen => order(first:min(first + lanes - 1, in_block)))
          call load(policies(:, before + 1:), chosen, maxval(lengths(chosen)), g)
          best%share = 1
          call solve_negbin(g, best%spread, best%unconverged)
          call log_likelihood(g, best%share, best%spread, best%loglik)
          if (has_share) call try_maxima(g, best)
          do i = 1, g%used
            t = before + chosen(i)
            results(t, 1) = g%mean(i)
            results(t, 2) = best%share(i)
            results(t, 3) = best%spread(i)
            results(t, 4) = merge(best%loglik(i), 0.0_dp, g%valid(i) > no)
            status(t) = merge(not_converged, fitted, best%unconverged(i) > no)
            if (g%valid(i) <= no) status(t) = bad_table
          end do
        end associate
      end do
    end do
  end subroutine solve

  ! Replace the negative binomial by the Delaporte's highest maximum, where that is higher.
  pure subroutine try_maxima(g, best)
    type(group_t), intent(in) :: g
    type(maxima_t), intent(inout) :: best

    type(newton_runs_t) :: c
    type(bracket_t) :: brackets(lanes, most_maxima)
    real(dp), dimension(lanes) :: low, high, loglik
    integer :: found(lanes), bracket, i

    call bracket_maxima(g, best%spread, c, brackets, found)
    low = 0
    high = 0
    do bracket = 1, maxval(found)
      do i = 1, g%used
        best%unconverged(i) = best%unconverged(i) + c%busy(i)
        c%busy(i) = merge(yes, no, bracket <= found(i))
        if (bracket > found(i)) cycle
        low(i) = brackets(i, bracket)%low
        high(i) = brackets(i, bracket)%high
        c%share(i) = brackets(i, bracket)%share
        c%spread(i) = brackets(i, bracket)%spread
        c%share_low(i) = 0
        c%share_high(i) = 2
      end do
      call maximise(g, low, high, c)
      call log_likelihood(g, c%share, c%spread, loglik)
      do i = 1, g%used
        if (bracket > found(i) .or. c%share(i) >= 1 .or. c%share(i) <= c%floor(i)) cycle
        ! A gain within rounding error leaves the simpler distribution in place.
        if (.not. loglik(i) > best%loglik(i) * (1 - 16 * epsilon(loglik))) cycle
        best%share(i) = c%share(i)
        best%spread(i) = c%spread(i)
        best%loglik(i) = loglik(i)
      end do
    end do
    best%unconverged(:g%used) = best%unconverged(:g%used) + c%busy(:g%used)
  end subroutine try_maxima

end module fitting
