! The negative binomial likelihood equation, Ruohonen's (6).
!
! The mean is the sample mean. In a = 1 / r the score has one root if the variance exceeds the
! mean and none otherwise, so Halley's iteration in a bracket finds the global maximum.
module negbin_solver
  use base, only: copy_where, dp, i8, lanes, no, yes
  use groups, only: group_t
  use logarithms, only: log1p_terms
  implicit none
  private
  public :: solve_negbin

  integer, parameter :: max_steps = 200
  real(dp), parameter :: last_step = 3.0e-6_dp  ! relative; what is left after it is its cube

contains

  !   g       in   the tables
  !   spread  out  mean / r; 0 at the Poisson boundary
  !   busy    out  yes where the iteration did not converge
  pure subroutine solve_negbin(g, spread, busy)
    type(group_t), intent(in) :: g
    real(dp), intent(out) :: spread(lanes), busy(lanes)

    real(dp), dimension(lanes) :: a, score, slope, curvature, low, high, next, going
    real(dp) :: step, middle, arrived, inside, closed
    integer :: iteration, i

    do i = 1, g%used
      busy(i) = merge(yes, no, g%excess(i) > 0)
      a(i) = max(g%excess(i), 0.0_dp) / max(g%mean(i), tiny(step))
      low(i) = 0
      high(i) = huge(high)
    end do
    do iteration = 1, max_steps
      if (.not. any(busy(:g%used) > no)) exit
      call negbin_score(g, a, score, slope, curvature)
      do i = 1, g%used
        low(i) = max(low(i), a(i) * merge(yes, no, score(i) > 0))
        high(i) = min(high(i), merge(huge(step), a(i), score(i) > 0))
        step = score(i) * slope(i) / (score(i) * curvature(i) / 2 - a(i) * slope(i)**2)
        next(i) = a(i) * (1 + step)
        middle = sqrt(max(low(i), a(i) / 16) * min(high(i), 16 * a(i)))
        arrived = merge(yes, no, abs(score(i)) < -last_step * a(i) * slope(i))
        inside = merge(yes, no, next(i) > low(i) .and. next(i) < high(i) .and. abs(step) < 0.5_dp)
        closed = merge(yes, no, low(i) > high(i) * (1 - 1.0e-13_dp))
        next(i) = merge(next(i), middle, arrived + inside > no)
        going(i) = busy(i) * (yes - max(arrived, closed))
      end do
      call copy_where(g%used, busy, next, a)
      busy(:g%used) = going(:g%used)
    end do
    spread(:g%used) = a(:g%used) * g%mean(:g%used)
  end subroutine solve_negbin

  ! A positive multiple of the score in a, its derivative, and a times its second derivative.
  ! Near the Poisson and far from it the terms are grouped differently, so that neither cancels.
  pure subroutine negbin_score(g, a, score, slope, curvature)
    type(group_t), intent(in) :: g
    real(dp), intent(in) :: a(lanes)
    real(dp), dimension(lanes), intent(out) :: score, slope, curvature

    real(dp), dimension(lanes) :: x, far, first, second, third, logs, remainder
    real(dp) :: j, term, v, total, scale, change, near_score, far_score, near_curvature, &
      far_curvature
    integer :: c, i
    integer(i8) :: k

    ! The terms at j = 0 need no division.
    c = 1 + count(g%claims(:g%last) == 0)
    do i = 1, g%used
      x(i) = a(i) * g%mean(i)
      far(i) = merge(no, yes, x(i) < 1)
      first(i) = far(i) * g%tails(i, c)
      second(i) = first(i)
      third(i) = first(i)
    end do
    k = 1
    do c = 1, g%last
      do while (k < g%claims(c))
        j = real(k, dp)
        do i = 1, g%used
          term = (j + far(i) * (1 - j)) / (1 + j * a(i))
          first(i) = first(i) + g%tails(i, c) * term
          second(i) = second(i) + g%tails(i, c) * term * term
          third(i) = third(i) + g%tails(i, c) * term * term * term
        end do
        k = k + 1
      end do
    end do

    call log1p_terms(g%used, x, logs, remainder)
    do i = 1, g%used
      total = g%n(i) * g%mean(i)
      scale = g%n(i) * g%mean(i)**2
      v = 1 / (1 + x(i))
      change = (v - 2 * remainder(i)) / x(i)  ! the remainder's derivative
      near_score = first(i) - scale * remainder(i)
      far_score = g%n(i) * logs(i) - a(i) * first(i)
      scale = scale * g%mean(i)
      near_curvature = 2 * a(i) * third(i) + scale * (v**2 + 3 * change)
      far_curvature = 2 * (second(i) - third(i)) - total * x(i) * v**2
      score(i) = merge(near_score, far_score, x(i) < 1)
      slope(i) = merge(-scale * change, total * v, x(i) < 1) - second(i)
      curvature(i) = merge(near_curvature, far_curvature, x(i) < 1)
    end do
  end subroutine negbin_score

end module negbin_solver
