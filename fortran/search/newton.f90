! Newton's method with a trust region and bounds, by reverse communication: the caller evaluates
! the log-likelihood at a run's trial point, and `advance` chooses the next one or stops the run.
module newton
  use parametrisations, only: parametrisation_t, far, point_at
  use jets, only: composed, dp, i8, jet_t
  implicit none
  private
  public :: newton_run_t, running, converged, unconverged, dropped, waiting, max_stalls
  public :: new_run, set_trial, advance, in_coordinates, least_curvature

  ! The states of a run. A dropped one is no candidate; a waiting one starts only if it is needed.
  integer(i8), parameter :: running = 0, converged = 1, unconverged = 2, dropped = 3, waiting = 4

  type, bind(c) :: newton_run_t
    type(parametrisation_t) :: parametrisation
    integer(i8) :: table, state, steps, stalls  ! stalls: successive steps that gained nothing
    integer(i8) :: on_face    ! 1 if it is kept to a simpler family, and otherwise 0
    real(dp) :: trial(4)      ! where the next evaluation is wanted
    type(jet_t) :: point(3)   ! the rate, the share and the spread there
    real(dp) :: x(4), value, gradient(4), hessian(4, 4)  ! the best so far
    real(dp) :: trust_radius, step_factor, last(4)  ! last: the previous Newton step
  end type newton_run_t

  integer, parameter :: max_steps = 500, max_stalls = 6
  real(dp), parameter :: last_step = 1.0e-6_dp  ! the error after such a step is about its square
  real(dp), parameter :: rounding = 1.0e-14_dp  ! of the value, relative
  real(dp), parameter :: first_radius = 0.7_dp  ! short, so as not to leap over a near maximum
  real(dp), parameter :: max_radius = 8

contains

  pure subroutine new_run(c, parametrisation, table, on_face, x)
    type(newton_run_t), intent(inout) :: c
    type(parametrisation_t), intent(in) :: parametrisation
    integer(i8), intent(in) :: table, on_face
    real(dp), intent(in) :: x(4)

    c%parametrisation = parametrisation
    c%table = table
    c%on_face = on_face
    c%state = running
    c%steps = 0
    c%stalls = 0
    c%x = x
    c%value = -huge(x)
    c%trust_radius = first_radius
    c%step_factor = 1
    c%last = 0
    call set_trial(c, x)
  end subroutine new_run

  pure subroutine set_trial(c, x)
    type(newton_run_t), intent(inout) :: c
    real(dp), intent(in) :: x(4)

    c%trial = x
    call point_at(c%parametrisation, x, c%point)
  end subroutine set_trial

  ! Carry derivatives over from the variables `point` to those of its jets. A fourth variable stays
  ! as it is: `extra` holds the derivative in it, and the last row of the Hessian.
  pure subroutine in_coordinates(f, extra, point, gradient, hessian)
    type(jet_t), intent(in) :: f, point(3)
    real(dp), intent(in) :: extra(5)
    real(dp), intent(out) :: gradient(4), hessian(4, 4)

    type(jet_t) :: y

    y = composed(f, point)
    gradient = [y%g, extra(1)]
    hessian(:3, 1) = [y%h(1), y%h(2), y%h(4)]
    hessian(:3, 2) = [y%h(2), y%h(3), y%h(5)]
    hessian(:3, 3) = y%h(4:)
    hessian(:3, 4) = extra(2) * point(1)%g + extra(3) * point(2)%g + extra(4) * point(3)%g
    hessian(4, :) = [hessian(:3, 4), extra(5)]
  end subroutine in_coordinates

  ! Accept or reject the trial point by its log-likelihood f; then choose the next one, or stop.
  pure subroutine advance(c, f, extra)
    type(newton_run_t), intent(inout) :: c
    type(jet_t), intent(in) :: f
    real(dp), intent(in) :: extra(5)

    real(dp) :: gradient(4), hessian(4, 4), step(4), noise, rise, length
    logical :: usable, is_long

    call in_coordinates(f, extra, c%point, gradient, hessian)
    if (all(c%parametrisation%high <= c%parametrisation%low)) then
      gradient = 0
      hessian = 0
    end if
    usable = abs(f%v + sum(gradient) + sum(hessian)) < huge(noise)
    c%steps = c%steps + 1
    noise = rounding * abs(c%value) + 1.0e-12_dp
    rise = f%v - c%value
    if (usable .and. rise >= -noise) then
      c%stalls = merge(c%stalls + 1, 0_i8, rise <= noise)
      if (c%steps > 1) c%trust_radius = min(2 * c%trust_radius, max_radius)
      c%x = c%trial
      c%value = f%v
      c%gradient = gradient
      c%hessian = hessian
      noise = rounding * abs(c%value) + 1.0e-12_dp
    else if (c%steps == 1) then
      c%state = dropped
      return
    else
      c%trust_radius = maxval(abs(c%trial - c%x)) / 4
      rise = 0
    end if

    step = direction(c)
    length = maxval(abs(step))
    ! Beside a bound the value can rise like a logarithm, in tiny steps that each gain much.
    is_long = length > last_step .or. dot_product(c%gradient, step) > 1.0e-7_dp + 1000 * noise
    if (c%x(3) >= c%parametrisation%high(3) .and. c%x(3) > 0 .and. c%x(3) < far) then
      c%state = dropped  ! past every maximum
    else if (is_long .and. c%stalls < max_stalls .and. &
             dot_product(c%gradient, step) > merge(1.0_dp, 1.0e-3_dp, length > 0.1_dp) * noise) then
      ! Steps that repeat themselves are closing in on a limit, at a constant rate.
      c%step_factor = merge(2 * c%step_factor, 1.0_dp, &
                       rise > 0 .and. maxval(abs(step - c%last)) < 0.25_dp * length)
      c%last = step
      if (c%steps < max_steps) then
        call set_trial(c, up_to_bound(c, step * min(c%step_factor, c%trust_radius / length)))
        return
      end if
      c%state = unconverged
    else
      c%state = converged
      if (length < 1.0e-3_dp) then  ! take a short last step on the quadratic model alone
        c%trial = min(max(c%x + step, c%parametrisation%low), c%parametrisation%high)
        c%value = c%value + dot_product(c%gradient, c%trial - c%x) / 2
        c%x = c%trial
      end if
    end if
    call set_trial(c, [c%x])
  end subroutine advance

  ! The ascent direction by an active set: a coordinate stays on a bound that it would cross.
  pure function direction(c) result(step)
    type(newton_run_t), intent(in) :: c
    real(dp) :: step(4)

    logical, dimension(4) :: at_low, at_high, moves, outward

    at_low = c%x <= c%parametrisation%low
    at_high = c%x >= c%parametrisation%high
    moves = .not. ((at_low .and. c%gradient <= 0) .or. (at_high .and. c%gradient >= 0))
    do
      step = solve(c, moves)
      outward = (at_low .and. step < 0) .or. (at_high .and. step > 0)
      if (.not. any(outward)) return
      moves = moves .and. .not. outward
    end do
  end function direction

  ! Solve Newton's equations by elimination, with the pivots raised so that the step ascends.
  pure function solve(c, moves) result(step)
    type(newton_run_t), intent(in) :: c
    logical, intent(in) :: moves(4)
    real(dp) :: step(4)

    real(dp), parameter :: least = 1.0e-200_dp
    real(dp) :: a(4, 4), pivot, factor
    integer :: i, j

    a = -c%hessian
    step = merge(c%gradient, 0.0_dp, moves)
    do i = 1, 4
      if (.not. moves(i)) cycle
      pivot = max(abs(a(i, i)), abs(step(i)) / c%trust_radius + least)
      do j = i + 1, 4  ! nor may a pivot be so small that it swamps the rows below it
        if (moves(j)) pivot = max(pivot, a(i, j) / (abs(a(j, j)) + abs(a(i, j)) + least) &
                                  * a(i, j) / 2)
      end do
      do j = i + 1, 4
        if (.not. moves(j)) cycle
        factor = a(j, i) / pivot
        a(j, i + 1:) = a(j, i + 1:) - factor * a(i, i + 1:)
        step(j) = step(j) - factor * step(i)
      end do
      a(i, i) = pivot
    end do
    do i = 4, 1, -1
      if (moves(i)) step(i) = (step(i) - dot_product(a(i, i + 1:), step(i + 1:))) / a(i, i)
    end do
  end function solve

  ! Take the step, but stop exactly at the first bound.
  pure function up_to_bound(c, step) result(x)
    type(newton_run_t), intent(in) :: c
    real(dp), intent(in) :: step(4)
    real(dp) :: x(4)

    real(dp) :: bound(4), room(4), fraction

    x = c%x + step
    if (all(x >= c%parametrisation%low .and. x <= c%parametrisation%high)) return
    bound = merge(c%parametrisation%low, c%parametrisation%high, step < 0)
    room = 2
    where (abs(step) > 0) room = (bound - c%x) / step
    fraction = min(1.0_dp, minval(room))
    x = merge(bound, c%x + fraction * step, room <= fraction)
  end function up_to_bound

  ! The least pivot of minus the Hessian in the coordinates off their bounds; near 0 on a ridge.
  pure real(dp) function least_curvature(c) result(least)
    type(newton_run_t), intent(in) :: c

    real(dp) :: a(4, 4)
    integer :: i, j

    a = -c%hessian
    least = huge(least)
    do i = 1, 3
      if (c%x(i) <= c%parametrisation%low(i) .or. c%x(i) >= c%parametrisation%high(i)) cycle
      least = min(least, a(i, i))
      if (least <= 0) return
      do j = i + 1, 3
        a(j, i + 1:) = a(j, i + 1:) - a(j, i) / a(i, i) * a(i, i + 1:)
      end do
    end do
  end function least_curvature

end module newton
