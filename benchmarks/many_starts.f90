! A yardstick for the package's maxima that shares no code with it: Nelder and Mead's simplex
! from many starts, on textbook recursions in extended precision.
module many_starts
  use, intrinsic :: iso_c_binding, only: c_double, c_int
  implicit none
  private
  public :: best_loglik

  integer, parameter :: xp = selected_real_kind(18)
  integer, parameter :: poisson = 0, geometric = 1, negbin = 2, pig = 3, lindley = 4
  real(xp), parameter :: wall = 32, worst = -1.0e300_xp

contains

  ! The best value from all starts, which hold the logarithms of the public parameters.
  subroutine best_loglik(model, first, top, y, n, count, starts, best) bind(c)
    integer(c_int), value, intent(in) :: model, first, top, n, count
    real(c_double), intent(in) :: y(0:top), starts(n, count)
    real(c_double), intent(out) :: best

    real(xp) :: x(n), winner(n), value, highest
    integer :: i

    highest = worst
    winner = 0
    do i = 1, count
      x = starts(:, i)
      call simplex(model, first, y, 1.0_xp, 1.0e-7_xp, x, value)
      if (value > highest) winner = x
      highest = max(highest, value)
    end do
    do i = 1, 3  ! a collapsed simplex may have stopped short
      call simplex(model, first, y, 0.3_xp, 1.0e-10_xp, winner, highest)
    end do
    best = real(highest, c_double)
  end subroutine best_loglik

  subroutine simplex(model, first, y, width, tolerance, x, value)
    integer, intent(in) :: model, first
    real(c_double), intent(in) :: y(0:)
    real(xp), intent(in) :: width, tolerance
    real(xp), intent(inout) :: x(:)
    real(xp), intent(out) :: value

    real(xp) :: v(size(x), size(x) + 1), f(size(x) + 1), centre(size(x)), out(size(x))
    real(xp) :: other(size(x)), f_out, f_other
    integer :: i, step, low, high

    do i = 1, size(f)
      v(:, i) = x
      if (i <= size(x)) v(i, i) = x(i) + width
      f(i) = loglik(model, first, y, v(:, i))
    end do
    do step = 1, 600
      high = maxloc(f, 1)
      low = minloc(f, 1)
      if (f(high) - f(low) < tolerance) exit
      centre = (sum(v, 2) - v(:, low)) / size(x)
      out = 2 * centre - v(:, low)
      f_out = loglik(model, first, y, out)
      if (f_out > f(high) .or. count(f < f_out) < 2) then
        other = merge(2 * out - centre, (centre + v(:, low)) / 2, f_out > f(high))
        f_other = loglik(model, first, y, other)
        if (f_other > f_out) out = other
        f_out = max(f_out, f_other)
      end if
      if (f_out > f(low)) then
        v(:, low) = out
        f(low) = f_out
      else
        do i = 1, size(f)
          v(:, i) = (v(:, i) + v(:, high)) / 2
          f(i) = loglik(model, first, y, v(:, i))
        end do
      end if
    end do
    x = v(:, maxloc(f, 1))
    value = maxval(f)
  end subroutine simplex

  ! first is 1 for a truncated law.
  real(xp) function loglik(model, first, y, x)
    integer, intent(in) :: model, first
    real(c_double), intent(in) :: y(0:)
    real(xp), intent(in) :: x(:)

    real(xp) :: t(3), log_p0, p, before, carry, u, offset, swap
    integer :: k

    t = 1
    t(:size(x)) = exp(min(max(x, -wall), wall))
    before = 0
    carry = 1
    u = 0
    select case (model)
    case (poisson)
      log_p0 = -t(1)
    case (geometric)
      log_p0 = -log_1p(t(1))
    case (negbin)
      log_p0 = -t(1) * log_1p(t(2) / t(1))
    case (pig)
      log_p0 = -2 * t(1) / (1 + sqrt(1 + 2 * t(2)))
    case (lindley)
      log_p0 = -log_1p(t(1) / t(2)) - log_1p(t(1) / (t(2) * (t(1) + t(2) + 1)))
      carry = 1 + 1 / (t(1) + t(2))
    case default
      log_p0 = -t(3) - t(1) * log_1p(1 / t(2))
      u = 1 / (1 + t(2))
    end select
    offset = log_p0
    if (first == 1) offset = -log(2 * sinh(-log_p0 / 2)) + log_p0 / 2
    loglik = merge(0.0_xp, y(0) * log_p0, first == 1)

    p = 1
    do k = 1, ubound(y, 1)
      select case (model)
      case (poisson)
        p = p * t(1) / k
      case (geometric)
        p = p * t(1) / (1 + t(1))
      case (negbin)
        p = p * (t(1) + (k - 1)) * t(2) / (k * (t(1) + t(2)))
      case (pig)
        swap = t(1) / sqrt(1 + 2 * t(2))
        if (k > 1) swap = (t(2) * (2 * k - 3) * p + t(1)**2 * before / (k - 1)) / (k + 2 * k * t(2))
        before = p
        p = swap
      case (lindley)
        u = 1 / (t(1) + t(2) + k)
        p = p * (t(1) + (k - 1)) * u * (1 + u / carry)
        carry = carry + u
      case default
        p = (t(3) * p + t(1) * u * carry) / k
        carry = p + u * carry
      end select
      if (y(k) > 0) loglik = loglik + y(k) * (log(p) + offset)
    end do
    if (.not. (loglik > worst .and. loglik < 1)) loglik = worst
  end function loglik

  real(xp) function log_1p(x)
    real(xp), intent(in) :: x

    log_1p = merge(2 * atanh(min(x, 1.0_xp) / (2 + x)), log(1 + x), x < 1)
  end function log_1p

end module many_starts
