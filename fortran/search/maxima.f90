! Compare the Newton runs of one table: drop the redundant ones, and choose the highest maximum.
module maxima
  use jets, only: dp
  use newton, only: newton_run_t, running, dropped, least_curvature, max_stalls, new_run, &
                    converged, unconverged, waiting
  implicit none
  private
  public :: is_redundant, release_faces, restart_distinct, choose_maximum

  ! The status of a table, as the solvers for plain tables have it.
  integer, parameter :: fitted = 0, not_converged = 2, no_maximum = 4
  real(dp), parameter :: diverged_spread = 25  ! e**25 times its unit counts as infinite

contains

  ! The gain in log-likelihood that rounding could explain. Within it the simpler family is kept.
  pure real(dp) function tolerance(loglik)
    real(dp), intent(in) :: loglik

    tolerance = 1.0e-10_dp + 2.0e-14_dp * abs(loglik)
  end function tolerance

  ! Whether a run is about to converge to the maximum that an earlier one has found.
  pure logical function is_redundant(c, earlier)
    type(newton_run_t), intent(in) :: c, earlier(:)

    integer :: i

    is_redundant = c%state == running
    if (.not. is_redundant) return
    do i = 1, size(earlier)
      associate (other => earlier(i))
        if (other%state /= converged .or. other%value < c%value) cycle
        if (other%on_face /= c%on_face) cycle
        if (abs(other%parametrisation%fixed%spread - c%parametrisation%fixed%spread) > 0) cycle
        if (any(abs(other%parametrisation%high - c%parametrisation%high) > 0)) cycle
        if (maxval(abs(other%x - c%trial)) < min(0.03_dp, maxval(abs(other%x - c%x)) / 4)) return
      end associate
    end do
    is_redundant = .false.
  end function is_redundant

  ! Drop the runs that wait on the faces if the only maximum has been found; else start them.
  pure subroutine release_faces(runs)
    type(newton_run_t), intent(inout) :: runs(:)

    logical :: is_found
    integer :: i

    is_found = .false.
    do i = 1, size(runs)
      if (runs(i)%state == converged) is_found = is_found .or. is_clear_of_faces(runs(i))
    end do
    where (runs%state == waiting) runs%state = merge(dropped, running, is_found)
  end subroutine release_faces

  ! Whether a maximum in the rate and the spread is clearly off each face that it does not lie on.
  ! Over a distance d in one coordinate the value falls by d**2 / 2 times the curvature that is left
  ! when the other follows, as it does unless it is at its bound.
  pure logical function is_clear_of_faces(c)
    type(newton_run_t), intent(in) :: c

    real(dp), parameter :: clear_fall = 1.0e-3_dp  ! far above `tolerance`, at which fits tie
    real(dp) :: distance(2), curvature(2)

    distance = min(c%x([1, 3]), 1.0_dp)
    curvature = -[c%hessian(1, 1), c%hessian(3, 3)]
    if (all(distance > 0 .and. curvature > 0)) then
      curvature = curvature - c%hessian(1, 3)**2 / curvature([2, 1])
    end if
    is_clear_of_faces = any(distance > 0) .and. &
                        all(distance <= 0 .or. distance**2 / 2 * curvature > clear_fall)
  end function is_clear_of_faces

  ! After a search on rough data, start one run at each distinct maximum that could still be the
  ! highest.
  pure subroutine restart_distinct(runs)
    type(newton_run_t), intent(inout) :: runs(:)

    type(newton_run_t) :: old
    real(dp) :: values(size(runs)), best
    integer :: i

    values = merge(-huge(best), runs%value, runs%state == dropped)
    best = maxval(values)
    do i = 1, size(runs)
      old = runs(i)
      if (old%state == dropped) cycle
      if (old%value < best - 1 - 1.0e-3_dp * abs(best) .or. &
          any(abs(values(:i - 1) - old%value) < 100 * tolerance(best) &
              .and. runs(:i - 1)%on_face == old%on_face)) then
        runs(i)%state = dropped
      else
        call new_run(runs(i), old%parametrisation, old%table, old%on_face, old%x)
      end if
    end do
  end subroutine restart_distinct

  ! Choose the best run. Its maximum is a rate, a share, a spread, the fourth coordinate, and the
  ! log-likelihood.
  pure subroutine choose_maximum(runs, maximum, status)
    type(newton_run_t), intent(in) :: runs(:)
    real(dp), intent(out) :: maximum(5)
    integer, intent(out) :: status

    real(dp) :: value, best
    integer :: i, chosen

    chosen = 0
    best = -huge(best)
    do i = 1, size(runs)
      if (runs(i)%state == dropped) cycle
      ! A search that did not converge counts if it got clearly higher than those that did.
      value = runs(i)%value
      if (runs(i)%state == unconverged) value = value - 1000 * tolerance(value)
      if (value <= best + tolerance(value)) cycle
      chosen = i
      best = value
    end do
    maximum = [0.0_dp, 1.0_dp, 0.0_dp, 0.0_dp, best]
    status = not_converged
    if (chosen == 0) return

    associate (c => runs(chosen), fixed => runs(chosen)%parametrisation%fixed)
      maximum = [c%point%v, c%x(4), c%value]
      if (maximum(3) <= 0) maximum(2) = 1
      if (maximum(1) <= 0 .and. abs(maximum(5)) < 1.0e-10_dp) maximum(5) = 0
      if (c%state /= unconverged) status = fitted
      ! Claims rule out a rate of 0, though it was evaluated just above.
      if (maximum(1) <= 0 .and. maximum(5) < 0 .and. fixed%may_vanish <= 0) status = not_converged
      if (fixed%divergence <= 0) return
      if (c%state == unconverged .or. c%x(1) > fixed%divergence .or. c%x(3) > diverged_spread &
          .or. least_curvature(c) < 100 * tolerance(best)) status = no_maximum
      ! Rounding error can stall a run on a curved ridge, where what is left of the gradient
      ! passes for curvature.
      if (c%stalls >= max_stalls .and. least_curvature(c) < maxval(abs(c%gradient), &
          c%x > c%parametrisation%low .and. c%x < c%parametrisation%high)) status = no_maximum
    end associate
  end subroutine choose_maximum

end module maxima
