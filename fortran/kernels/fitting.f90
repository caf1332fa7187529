! Maximum likelihood for a block of tables: solve, then keep the highest peak.
module fitting
  use base, only: bad_table, dp, fitted, i8, lanes, not_converged
  use delaporte_climb, only: climber_t
  use delaporte_search, only: find_peaks
  use negbin_solver, only: solve_negbin
  use probabilities, only: probabilities_at
  use tables, only: summarise, summary_t
  implicit none
  private
  public :: fit_block

contains

  !   claims     in   the classes, in rising order
  !   policies   in   classes x tables
  !   delaporte  in   whether to fit the Delaporte; the negative binomial otherwise
  !   results    out  for each table: mean, share, spread, log-likelihood. A share of 1 is the
  !                   negative binomial, and a spread of 0 the Poisson.
  !   status     out  for each table: fitted, bad_table or not_converged
  pure subroutine fit_block(claims, policies, delaporte, results, status)
    integer(i8), contiguous, intent(in) :: claims(:)
    real(dp), contiguous, intent(in) :: policies(:, :)
    logical, intent(in) :: delaporte
    real(dp), intent(out) :: results(4, size(policies, 2))
    integer, intent(out) :: status(size(policies, 2))

    real(dp), allocatable :: tails(:, :), packed(:, :), work(:)
    type(summary_t) :: summaries(size(status))
    type(climber_t), allocatable :: peaks(:)
    real(dp) :: spread(size(status)), point(4)
    integer :: t, i

    allocate (tails(size(claims), size(status)), packed(lanes, size(claims)), work(size(claims)))
    do t = 1, size(status)
      call summarise(claims, policies(:, t), tails(:, t), summaries(t))
    end do
    status = merge(fitted, bad_table, summaries%valid)

    call solve_negbin(claims, tails, summaries, packed, spread, status)
    do t = 1, size(status)
      results(:, t) = [summaries(t)%mean, 1.0_dp, spread(t), 0.0_dp]
      call add_loglik(claims, policies(:summaries(t)%last, t), work, results(:, t))
    end do
    if (.not. delaporte) return

    call find_peaks(claims, tails, summaries, spread, packed, peaks)
    do i = 1, size(peaks)
      t = peaks(i)%table
      if (.not. peaks(i)%done) status(t) = not_converged
      if (peaks(i)%share >= 1 .or. peaks(i)%share <= peaks(i)%floor) cycle
      point = [summaries(t)%mean, peaks(i)%share, peaks(i)%spread, 0.0_dp]
      call add_loglik(claims, policies(:summaries(t)%last, t), work, point)
      ! A gain within rounding error leaves the simpler law in place.
      if (point(4) > results(4, t) * (1 - 16 * epsilon(point))) results(:, t) = point
    end do
  end subroutine fit_block

  pure subroutine add_loglik(claims, policies, work, point)
    integer(i8), contiguous, intent(in) :: claims(:)
    real(dp), contiguous, intent(in) :: policies(:)
    real(dp), contiguous, intent(inout) :: work(:)
    real(dp), intent(inout) :: point(4)

    integer :: last

    last = size(policies)
    call probabilities_at(claims(:last), point(1) * (1 - point(2)), point(1) * point(2), &
                          point(3), .true., work(:last))
    point(4) = dot_product(policies, work(:last))
  end subroutine add_loglik

end module fitting
