! A yardstick for the package's maxima that shares no code with it: Nelder and Mead's simplex
! from many starts, on textbook recursions in extended precision.
!
! A point holds the logarithms of the mean, the spread and the odds of the negative binomial's
! share, as far as the model has them; then that of the zeros' odds or weight, if they are changed.
module many_starts
  use, intrinsic :: iso_c_binding, only: c_int, dp => c_double, xp => c_long_double
  implicit none
  private
  public :: best_loglik

  integer, parameter :: poisson = 0, geometric = 1, negbin = 2, pig = 3, lindley = 4
  integer, parameter :: distorted = 1, inflated = 2
  integer, parameter :: or_more = -1  ! as the upper end of a class
  real(dp), parameter :: wall = 40, worst = -1.0e300_dp

  ! Rows of one exposure are adjacent, in rising order. Only counts in `within` could be seen.
  type :: problem_t
    integer :: model, zeros, within(2)
    integer, allocatable :: low(:), high(:)
    real(dp), allocatable :: exposure(:), policies(:)
  end type problem_t

  interface
    pure real(xp) function log_1p(x) bind(c, name="log1pl")
      import :: xp
      implicit none
      real(xp), value, intent(in) :: x
    end function log_1p

    pure real(xp) function exp_m1(x) bind(c, name="expm1l")
      import :: xp
      implicit none
      real(xp), value, intent(in) :: x
    end function exp_m1
  end interface

contains

  ! Climb from each start, with the first `held` coordinates still; then from the best, with all
  ! free. `rows` has the columns low, high, exposure and policies.
  subroutine best_loglik(model, zeros, within, length, rows, n, held, count, starts, winner, best) &
    bind(c)
    integer(c_int), value, intent(in) :: model, zeros, length, n, held, count
    integer(c_int), intent(in) :: within(2)
    real(dp), intent(in) :: rows(length, 4), starts(n, count)
    real(dp), intent(out) :: winner(n), best

    type(problem_t) :: problem
    real(dp) :: x(n), value
    integer :: i

    problem = problem_t(model, zeros, within, nint(rows(:, 1)), nint(rows(:, 2)), rows(:, 3), &
                        rows(:, 4))
    best = worst
    winner = starts(:, 1)
    do i = 1, count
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
  end subroutine best_loglik

  subroutine simplex(problem, held, width, tolerance, x, value)
    type(problem_t), intent(in) :: problem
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
      f(i) = loglik(problem, v(:, i))
    end do
    do step = 1, 400
      high = maxloc(f, 1)
      low = minloc(f, 1)
      if (f(high) - f(low) < tolerance) exit
      centre = (sum(v, 2) - v(:, low)) / (size(f) - 1)
      out = 2 * centre - v(:, low)
      f_out = loglik(problem, out)
      if (f_out > f(high) .or. count(f < f_out) < 2) then
        other = merge(2 * out - centre, (centre + v(:, low)) / 2, f_out > f(high))
        f_other = loglik(problem, other)
        if (f_other > f_out) out = other
        f_out = max(f_out, f_other)
      end if
      if (f_out > f(low)) then
        v(:, low) = out
        f(low) = f_out
      else
        do i = 1, size(f)
          v(:, i) = (v(:, i) + v(:, high)) / 2
          f(i) = loglik(problem, v(:, i))
        end do
      end if
    end do
    x = v(:, maxloc(f, 1))
    value = maxval(f)
  end subroutine simplex

  real(dp) function loglik(problem, x)
    type(problem_t), intent(in) :: problem
    real(dp), intent(in) :: x(:)

    real(dp) :: t(4)
    real(xp) :: total
    integer :: first, last

    t = 1
    t(:size(x)) = exp(min(max(x, -wall), wall))
    total = 0
    first = 1
    do last = 1, size(problem%low)
      if (last < size(problem%low)) then
        if (problem%exposure(last + 1) <= problem%exposure(last)) cycle
      end if
      total = total + one_exposure(problem, first, last, real(t, xp), real(t(size(x)), xp))
      first = last + 1
    end do
    loglik = worst
    if (total > worst .and. total < 1) loglik = real(total, dp)
  end function loglik

  ! The log-likelihood of rows `first` to `last`. `odds` is the parameter of changed zeros.
  real(xp) function one_exposure(problem, first, last, t, odds) result(total)
    type(problem_t), intent(in) :: problem
    integer, intent(in) :: first, last
    real(xp), intent(in) :: t(4), odds

    real(xp) :: p(0:max(problem%low(last), problem%high(last), maxval(problem%within)))
    real(xp) :: log_p0, beyond, log_scale
    integer :: i
    logical :: has_tail

    has_tail = problem%high(last) == or_more &
               .or. (problem%within(1) > 1 .and. problem%within(2) == or_more)
    call recur(problem%model, t(1) * problem%exposure(first), t(2) * problem%exposure(first), &
               t(3), has_tail, log_p0, p, beyond)
    total = worst
    if (beyond < 0) return

    log_scale = log_p0
    if (problem%zeros == distorted) then
      p(0) = odds
      log_scale = log_p0 - log(odds * exp(log_p0) - exp_m1(log_p0))
    else if (problem%zeros == inflated) then
      p(0) = 1 + odds * exp(-log_p0)
      log_scale = log_p0 - log_1p(odds)
    else if (all(problem%within == [1, or_more])) then
      log_scale = log_p0 - log(-exp_m1(log_p0))
    else if (any(problem%within /= [0, or_more])) then
      log_scale = -log(class_sum(p, beyond, problem%within(1), problem%within(2)))
    end if
    total = 0
    do i = first, last
      total = total + problem%policies(i) &
              * (quick_log(class_sum(p, beyond, problem%low(i), problem%high(i))) + log_scale)
    end do
  end function one_exposure

  ! p(k) = P(k) / P(0). If asked, `beyond` is the sum of the rest; negative if it cannot be had.
  subroutine recur(model, mean, spread, odds, has_tail, log_p0, p, beyond)
    integer, intent(in) :: model
    real(xp), intent(in) :: mean, spread, odds
    logical, intent(in) :: has_tail
    real(xp), intent(out) :: log_p0, p(0:), beyond

    real(xp) :: r, u, lambda, term, before, carry, swap, claimants
    integer :: k, top

    r = mean / spread
    u = spread / (1 + spread)
    lambda = mean / (1 + odds)
    before = 0
    carry = 1
    select case (model)
    case (poisson)
      log_p0 = -mean
    case (geometric)
      log_p0 = -log_1p(mean)
      u = mean / (1 + mean)
    case (negbin)
      log_p0 = -r * log_1p(spread)
    case (pig)
      log_p0 = -2 * mean / (1 + sqrt(1 + 2 * spread))
    case (lindley)  ! with theta = 1 / spread
      lambda = r + 1 / spread
      log_p0 = -log_1p(mean) - log_1p(mean / (lambda + 1))
      carry = 1 + 1 / lambda
    case default
      r = lambda * odds / spread
      log_p0 = -lambda - r * log_1p(spread)
    end select

    top = ubound(p, 1)
    term = 1
    p(0) = 1
    beyond = 0
    do k = 1, top + 500
      if (k == top + 1) then
        if (.not. has_tail) return
        ! Subtract, unless that would cost six digits; then go on summing.
        claimants = exp_m1(-log_p0)
        beyond = claimants - sum(p(1:))
        if (beyond > 1.0e-6_xp * claimants) return
        beyond = 0
      end if
      select case (model)
      case (poisson)
        term = term * (mean / k)
      case (geometric)
        term = term * u
      case (negbin)
        term = term * ((r + (k - 1)) * u / k)
      case (pig)
        if (k == 1) then
          swap = mean / sqrt(1 + 2 * spread)
        else
          swap = (spread * (2 * k - 3) * term + mean**2 / (k - 1) * before) / (k + 2 * k * spread)
        end if
        before = term
        term = swap
      case (lindley)
        u = 1 / (lambda + k)
        term = term * ((r + (k - 1)) * u * (1 + u / carry))
        carry = carry + u
      case default
        term = (lambda * term + r * u * carry) * (1.0_xp / k)
        carry = term + u * carry
      end select
      if (k <= top) then
        p(k) = term
      else
        beyond = beyond + term
        ! What is left is below term / (1 - u) in a geometric tail, and about k term in a power's.
        if (term * (k + spread) < 1.0e-14_xp * beyond) return
      end if
    end do
    beyond = -1
  end subroutine recur

  real(xp) function class_sum(p, beyond, low, high)
    real(xp), intent(in) :: p(0:), beyond
    integer, intent(in) :: low, high

    if (high == or_more) then
      class_sum = sum(p(low:)) + beyond
    else
      class_sum = sum(p(low:high))
    end if
  end function class_sum

  ! In double precision where its range allows, which is several times as fast.
  real(xp) function quick_log(x)
    real(xp), intent(in) :: x

    if (x > 1.0e-300_xp .and. x < 1.0e300_xp) then
      quick_log = log(real(x, dp))
    else
      quick_log = log(x)
    end if
  end function quick_log

end module many_starts
