! What to make of the places at which the climbers of one table stopped.
module peaks
  use jets, only: dp
  use newton, only: climber_t, climbing, dropped, least_curvature, max_stalls, new_climber, &
                    settled, unsettled, waiting
  implicit none
  private
  public :: has_joined, wake_faces, restart_distinct, choose_peak

  ! The status of a table, as the solvers for plain tables have it.
  integer, parameter :: fitted = 0, not_converged = 2, no_maximum = 4
  real(dp), parameter :: escaped = 25  ! a spread e**25 times its natural size is on its way out

contains

  ! The gain in log-likelihood below which the simpler law stays.
  pure real(dp) function tolerance(loglik)
    real(dp), intent(in) :: loglik

    tolerance = 1.0e-10_dp + 2.0e-14_dp * abs(loglik)
  end function tolerance

  ! Whether a climber is about to repeat the last steps of an earlier one.
  pure logical function has_joined(c, earlier)
    type(climber_t), intent(in) :: c, earlier(:)

    integer :: i

    has_joined = c%state == climbing
    if (.not. has_joined) return
    do i = 1, size(earlier)
      associate (other => earlier(i))
        if (other%state /= settled .or. other%value < c%value) cycle
        if (other%on_face /= c%on_face) cycle
        if (abs(other%chart%held%spread - c%chart%held%spread) > 0) cycle
        if (any(abs(other%chart%high - c%chart%high) > 0)) cycle
        if (maxval(abs(other%x - c%trial)) < min(0.03_dp, maxval(abs(other%x - c%x)) / 4)) return
      end associate
    end do
    has_joined = .false.
  end function has_joined

  ! Drop the climbers that wait on the faces if the only peak has been found; else start them.
  pure subroutine wake_faces(climbers)
    type(climber_t), intent(inout) :: climbers(:)

    logical :: is_found
    integer :: i

    is_found = .false.
    do i = 1, size(climbers)
      if (climbers(i)%state == settled) is_found = is_found .or. is_clear_of_faces(climbers(i))
    end do
    where (climbers%state == waiting) climbers%state = merge(dropped, climbing, is_found)
  end subroutine wake_faces

  ! Whether a peak in the level and the spread is clearly off each face that it does not lie on.
  ! Over a distance d in one coordinate the value falls by d**2 / 2 times the curvature that is left
  ! when the other follows, as it does unless it is at its wall.
  pure logical function is_clear_of_faces(c)
    type(climber_t), intent(in) :: c

    real(dp), parameter :: clear_fall = 1.0e-3_dp  ! far above `tolerance`, at which laws tie
    real(dp) :: distance(2), curvature(2)

    distance = min(c%x([1, 3]), 1.0_dp)
    curvature = -[c%hessian(1, 1), c%hessian(3, 3)]
    if (all(distance > 0 .and. curvature > 0)) then
      curvature = curvature - c%hessian(1, 3)**2 / curvature([2, 1])
    end if
    is_clear_of_faces = any(distance > 0) .and. &
                        all(distance <= 0 .or. distance**2 / 2 * curvature > clear_fall)
  end function is_clear_of_faces

  ! After a search on rough data, send one climber up each peak that could still be the highest.
  pure subroutine restart_distinct(climbers)
    type(climber_t), intent(inout) :: climbers(:)

    type(climber_t) :: old
    real(dp) :: heights(size(climbers)), best
    integer :: i

    heights = merge(-huge(best), climbers%value, climbers%state == dropped)
    best = maxval(heights)
    do i = 1, size(climbers)
      old = climbers(i)
      if (old%state == dropped) cycle
      if (old%value < best - 1 - 1.0e-3_dp * abs(best) .or. &
          any(abs(heights(:i - 1) - old%value) < 100 * tolerance(best) &
              .and. climbers(:i - 1)%on_face == old%on_face)) then
        climbers(i)%state = dropped
      else
        call new_climber(climbers(i), old%chart, old%table, old%on_face, old%x)
      end if
    end do
  end subroutine restart_distinct

  ! The peak is a level, a share, a spread, the fourth coordinate, and the log-likelihood.
  pure subroutine choose_peak(climbers, peak, status)
    type(climber_t), intent(in) :: climbers(:)
    real(dp), intent(out) :: peak(5)
    integer, intent(out) :: status

    real(dp) :: height, best
    integer :: i, chosen

    chosen = 0
    best = -huge(best)
    do i = 1, size(climbers)
      if (climbers(i)%state == dropped) cycle
      ! A search that never settled counts if it got clearly higher than those that did.
      height = climbers(i)%value
      if (climbers(i)%state == unsettled) height = height - 1000 * tolerance(height)
      if (height <= best + tolerance(height)) cycle
      chosen = i
      best = height
    end do
    peak = [0.0_dp, 1.0_dp, 0.0_dp, 0.0_dp, best]
    status = not_converged
    if (chosen == 0) return

    associate (c => climbers(chosen))
      peak = [c%point%v, c%x(4), c%value]
      if (peak(3) <= 0) peak(2) = 1
      if (peak(1) <= 0 .and. abs(peak(5)) < 1.0e-10_dp) peak(5) = 0
      if (c%state /= unsettled) status = fitted
      ! Claims rule out a level of 0, though it was evaluated just above.
      if (peak(1) <= 0 .and. peak(5) < 0 .and. c%chart%held%vanishes <= 0) status = not_converged
      if (c%chart%held%escape <= 0) return
      if (c%state == unsettled .or. c%x(1) > c%chart%held%escape .or. c%x(3) > escaped &
          .or. least_curvature(c) < 100 * tolerance(best)) status = no_maximum
      ! Rounding error can stall a climber on a curved ridge, where what is left of the gradient
      ! passes for curvature.
      if (c%stalls >= max_stalls .and. least_curvature(c) < maxval(abs(c%gradient), &
          c%x > c%chart%low .and. c%x < c%chart%high)) status = no_maximum
    end associate
  end subroutine choose_peak

end module peaks
