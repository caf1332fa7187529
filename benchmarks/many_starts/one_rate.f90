! The likelihood of one rate, with exposures, classes, a range and changed zeros.
!
! A point holds the logarithms of the mean, the spread and the odds of the negative binomial's
! share, as far as the model has them; then that of the zeros' odds or weight, if they are changed.
module one_rate
  use, intrinsic :: iso_c_binding, only: c_int
  use simplex_search, only: climb_from_all, objective_t, worst
  use textbook, only: dp, exp_m1, log_1p, quick_log, recur, xp
  implicit none
  private
  public :: best_loglik

  integer, parameter :: distorted = 1, inflated = 2
  integer, parameter :: or_more = -1  ! as the upper end of a class
  real(dp), parameter :: wall = 40

  ! Rows of one exposure are adjacent, in rising order. Only counts in `within` could be seen.
  type, extends(objective_t) :: problem_t
    integer :: model, zeros, within(2)
    integer, allocatable :: low(:), high(:)
    real(dp), allocatable :: exposure(:), policies(:)
  contains
    procedure :: loglik
  end type problem_t

contains

  ! See `climb_from_all`. `rows` has the columns low, high, exposure and policies.
  subroutine best_loglik(model, zeros, within, length, rows, n, held, count, starts, winner, best) &
    bind(c)
    integer(c_int), value, intent(in) :: model, zeros, length, n, held, count
    integer(c_int), intent(in) :: within(2)
    real(dp), intent(in) :: rows(length, 4), starts(n, count)
    real(dp), intent(out) :: winner(n), best

    type(problem_t) :: problem

    problem = problem_t(model, zeros, within, nint(rows(:, 1)), nint(rows(:, 2)), rows(:, 3), &
                        rows(:, 4))
    call climb_from_all(problem, held, starts, winner, best)
  end subroutine best_loglik

  real(dp) function loglik(problem, x)
    class(problem_t), intent(in) :: problem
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

  real(xp) function class_sum(p, beyond, low, high)
    real(xp), intent(in) :: p(0:), beyond
    integer, intent(in) :: low, high

    if (high == or_more) then
      class_sum = sum(p(low:)) + beyond
    else
      class_sum = sum(p(low:high))
    end if
  end function class_sum

end module one_rate
