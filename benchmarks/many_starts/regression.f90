! The likelihood of a regression, straight from its definition.
!
! A point holds the coefficients. Then come the logarithms of the dispersion and of the odds of the
! negative binomial's share, as far as the model has them, and the log odds of an inflation.
! Last come any slopes of the log dispersion.
module regression
  use, intrinsic :: iso_c_binding, only: c_int
  use simplex_search, only: climb_from_all, objective_t, worst
  use textbook, only: dp, exp_m1, quick_log, recur, xp
  implicit none
  private
  public :: best_regression

  integer, parameter :: truncated = 1, inflated = 2
  real(dp), parameter :: wall = 40  ! of the shape's logarithms
  real(dp), parameter :: largest_log_mean = 700  ! beyond it, exp overflows

  ! The rows of a unit are adjacent. They share a risk factor, and the weight of the last of them.
  type, extends(objective_t) :: rows_t
    integer :: model, zeros
    real(dp), allocatable :: matrix(:, :), log_exposure(:), weights(:), log_factorials(:)
    real(dp), allocatable :: k_matrix(:, :)  ! the columns of the log dispersion, but its intercept
    integer, allocatable :: claims(:), unit(:)
  contains
    procedure :: loglik
  end type rows_t

contains

  ! See `climb_from_all`. `rows` has the columns claims, exposure, weight and unit.
  subroutine best_regression(model, zeros, length, rows, columns, matrix, k_columns, k_matrix, &
                             n, count, starts, winner, best) bind(c)
    integer(c_int), value, intent(in) :: model, zeros, length, columns, k_columns, n, count
    real(dp), intent(in) :: k_matrix(length, k_columns)
    real(dp), intent(in) :: rows(length, 4), matrix(length, columns), starts(n, count)
    real(dp), intent(out) :: winner(n), best

    type(rows_t) :: problem
    integer :: k

    problem = rows_t(model, zeros, matrix, log(rows(:, 2)), rows(:, 3), &
                     [(log_gamma(real(k, dp)), k=1, nint(sum(rows(:, 1))) + 1)], k_matrix, &
                     nint(rows(:, 1)), nint(rows(:, 4)))
    call climb_from_all(problem, 0, starts, winner, best)
  end subroutine best_regression

  ! A unit with K claims at a mean of M has the chance P(K) K! prod((m / M)**k / k!), over its rows.
  real(dp) function loglik(problem, x)
    class(rows_t), intent(in) :: problem
    real(dp), intent(in) :: x(:)

    real(dp) :: log_means(size(problem%claims)), shape(3), inflation, mean, term, total
    real(dp) :: dispersions(size(problem%claims))
    integer :: columns, shaped, first, last, claims

    columns = size(problem%matrix, 2)
    shaped = size(x) - size(problem%k_matrix, 2)
    shape = 1
    shape(:shaped - columns) = exp(min(max(x(columns + 1:shaped), -wall), wall))
    dispersions = shape(1)
    if (shaped < size(x)) then
      dispersions = x(columns + 1) + matmul(problem%k_matrix, x(shaped + 1:))
      if (maxval(abs(dispersions)) > 2 * wall) then  ! to clip them would change the model
        loglik = worst
        return
      end if
      dispersions = exp(dispersions)
    end if
    inflation = 0
    if (problem%zeros == inflated) inflation = shape(shaped - columns)  ! as odds
    log_means = matmul(problem%matrix, x(:columns)) + problem%log_exposure
    loglik = worst
    if (maxval(abs(log_means)) > largest_log_mean) return

    total = 0
    first = 1
    do last = 1, size(log_means)
      if (last < size(log_means)) then
        if (problem%unit(last + 1) == problem%unit(last)) cycle
      end if
      associate (k => problem%claims(first:last), logs => log_means(first:last))
        claims = sum(k)
        mean = sum(exp(logs))
        term = log_chance(problem, claims, real(mean, xp), dispersions(last), shape(2), inflation)
        if (last > first) term = term + problem%log_factorials(claims + 1) &
                                 + sum(k * (logs - log(mean)) - problem%log_factorials(k + 1))
      end associate
      total = total + problem%weights(last) * term
      first = last + 1
    end do
    if (total > worst .and. total < 1) loglik = total
  end function loglik

  ! log P(claims), with the zeros truncated or inflated. `share` and `inflation` are odds.
  real(dp) function log_chance(problem, claims, mean, dispersion, share, inflation)
    type(rows_t), intent(in) :: problem
    integer, intent(in) :: claims
    real(xp), intent(in) :: mean
    real(dp), intent(in) :: dispersion, share, inflation

    real(xp) :: p(0:claims), log_p0, unused

    call recur(problem%model, mean, mean * dispersion, real(share, xp), .false., log_p0, p, unused)
    if (problem%zeros == truncated) p(claims) = p(claims) / (-exp_m1(log_p0))
    if (problem%zeros == inflated .and. claims == 0) then
      log_chance = log((inflation + exp(real(max(log_p0, -1000.0_xp), dp))) / (1 + inflation))
    else
      log_chance = real(log_p0 + quick_log(p(claims) / (1 + inflation)), dp)
    end if
  end function log_chance

end module regression
