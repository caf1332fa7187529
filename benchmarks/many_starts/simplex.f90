! Nelder and Mead's simplex from many starts. It needs no derivatives, and knows of no boundaries.
module simplex_search
  use textbook, only: dp
  implicit none
  private
  public :: objective_t, climb_from_all, worst

  real(dp), parameter :: worst = -1.0e300_dp  ! stands for a likelihood that cannot be had

  type, abstract :: objective_t
  contains
    procedure(value_at), deferred :: loglik
  end type objective_t

  abstract interface
    real(dp) function value_at(problem, x)
      import :: dp, objective_t
      implicit none
      class(objective_t), intent(in) :: problem
      real(dp), intent(in) :: x(:)
    end function value_at
  end interface

contains

  ! Climb from each start, with the first `held` coordinates still; then from the best, with all
  ! free.
  subroutine climb_from_all(problem, held, starts, winner, best)
    class(objective_t), intent(in) :: problem
    integer, intent(in) :: held
    real(dp), intent(in) :: starts(:, :)
    real(dp), intent(out) :: winner(:), best

    real(dp) :: x(size(winner)), value
    integer :: i

    best = worst
    winner = starts(:, 1)
    do i = 1, size(starts, 2)
      x = starts(:, i)
      call simplex(problem, held, 1.0_dp, 1.0e-4_dp, x, value)
      if (value > best) winner = x
      best = max(best, value)
    end do
    do i = 1, 8  ! a collapsed simplex may have stopped short
      value = best
      call simplex(problem, 0, 0.3_dp, 1.0e-8_dp, winner, best)
      if (best < value + 3.0e-4_dp) exit
    end do
  end subroutine climb_from_all

  ! One climb from x, until the corners' values lie within `tolerance` of each other.
  subroutine simplex(problem, held, width, tolerance, x, value)
    class(objective_t), intent(in) :: problem
    integer, intent(in) :: held
    real(dp), intent(in) :: width, tolerance
    real(dp), intent(inout) :: x(:)
    real(dp), intent(out) :: value

    real(dp) :: v(size(x), size(x) - held + 1), f(size(x) - held + 1)
    real(dp) :: centre(size(x)), out(size(x)), other(size(x)), f_out, f_other
    integer :: i, step, low, high

    do i = 1, size(f)
      v(:, i) = x
      if (i < size(f)) v(held + i, i) = x(held + i) + width
      f(i) = problem%loglik(v(:, i))
    end do
    do step = 1, max(400, 25 * size(x)**2)
      high = maxloc(f, 1)
      low = minloc(f, 1)
      if (f(high) - f(low) < tolerance) exit
      centre = (sum(v, 2) - v(:, low)) / (size(f) - 1)
      out = 2 * centre - v(:, low)
      f_out = problem%loglik(out)
      if (f_out > f(high) .or. count(f < f_out) < 2) then
        other = merge(2 * out - centre, (centre + v(:, low)) / 2, f_out > f(high))
        f_other = problem%loglik(other)
        if (f_other > f_out) out = other
        f_out = max(f_out, f_other)
      end if
      if (f_out > f(low)) then
        v(:, low) = out
        f(low) = f_out
      else
        do i = 1, size(f)
          v(:, i) = (v(:, i) + v(:, high)) / 2
          f(i) = problem%loglik(v(:, i))
        end do
      end if
    end do
    x = v(:, maxloc(f, 1))
    value = maxval(f)
  end subroutine simplex

end module simplex_search
