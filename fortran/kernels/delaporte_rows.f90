! Delaporte log-probabilities with all first and second derivatives, row by row.
!
! Exposures, open classes and truncation break the tie between the mean and the sample mean, so
! the likelihood in Python needs derivatives in all of (mean, share, spread).
module delaporte_rows
  use base, only: dp, i8
  implicit none
  private
  public :: jet_size, row_terms

  ! A value, its three derivatives, and the lower triangle of its Hessian by rows.
  integer, parameter :: jet_size = 10
  integer, parameter :: row(6) = [2, 3, 3, 4, 4, 4], column(6) = [2, 2, 3, 2, 3, 4]

contains

  ! log(p(k) / (mean p(0))) for k >= 1, which stays finite as the mean falls to zero.
  ! A row that has the parameters of the one before it, and no fewer claims, carries on from it.
  pure subroutine row_terms(claims, mean, share, spread, terms)
    integer(i8), intent(in) :: claims(:)
    real(dp), intent(in) :: mean(:), share(:), spread(:)
    real(dp), intent(out) :: terms(jet_size, size(claims))

    real(dp), dimension(jet_size) :: mu, f, u, v, poisson, gain, s, r, inverse, total
    real(dp) :: point(3), previous(3), product, j
    integer(i8) :: k, power
    integer :: i

    k = huge(k)
    previous = 0
    power = 0
    product = 1
    mu = 0
    u = 0
    poisson = 0
    gain = 0
    s = 0
    total = 0
    do i = 1, size(claims)
      point = [mean(i), share(i), spread(i)]
      if (claims(i) < k .or. .not. all(abs(point - previous) <= 0)) then
        previous = point
        mu = variable(mean(i), 1)
        f = variable(share(i), 2)
        v = reciprocal(variable(1 + spread(i), 3))
        u = -v
        u(1) = spread(i) * v(1)
        gain = times(f, v)
        r = -f
        r(1) = 1 - share(i)
        poisson = times(mu, r)
        r = r + gain  ! p(1) / (mean p(0))
        inverse = reciprocal(r)
        s = mu + times(u, inverse)  ! mean s(k) / p(k)
        total = log_derivatives(r, inverse(1))
        product = r(1)
        power = 0
        k = 1
      end if
      do while (k < claims(i))
        k = k + 1
        j = real(k, dp)
        r = poisson + times(gain, s)
        inverse = reciprocal(r)
        total = total + log_derivatives(r, inverse(1))
        s = mu + j * times(u, times(s, inverse))
        product = product * (r(1) / j)
        if (product > 2.0_dp**100 .or. product < 2.0_dp**(-100)) then
          power = power + exponent(product)
          product = fraction(product)
        end if
      end do
      terms(:, i) = total
      terms(1, i) = log(product) + real(power, dp) * log(2.0_dp)
    end do
  end subroutine row_terms

  pure function variable(value, which) result(x)
    real(dp), intent(in) :: value
    integer, intent(in) :: which
    real(dp) :: x(jet_size)

    x = 0
    x(1) = value
    x(1 + which) = 1
  end function variable

  pure function times(a, b) result(x)
    real(dp), intent(in) :: a(jet_size), b(jet_size)
    real(dp) :: x(jet_size)

    x(1) = a(1) * b(1)
    x(2:) = a(1) * b(2:) + b(1) * a(2:)
    x(5:) = x(5:) + a(row) * b(column) + a(column) * b(row)
  end function times

  pure function reciprocal(a) result(x)
    real(dp), intent(in) :: a(jet_size)
    real(dp) :: x(jet_size)

    real(dp) :: relative(jet_size)

    x(1) = 1 / a(1)
    relative = a * x(1)
    x(2:4) = -relative(2:4) * x(1)
    x(5:) = (2 * relative(row) * relative(column) - relative(5:)) * x(1)
  end function reciprocal

  ! The derivatives of log(a), given 1 / a; the value is not wanted.
  pure function log_derivatives(a, inverse) result(x)
    real(dp), intent(in) :: a(jet_size), inverse
    real(dp) :: x(jet_size)

    real(dp) :: relative(jet_size)

    relative = a * inverse
    x(:4) = relative(:4)
    x(5:) = relative(5:) - relative(row) * relative(column)
  end function log_derivatives

end module delaporte_rows
