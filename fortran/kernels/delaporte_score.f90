! Score and Hessian of the Delaporte log-likelihood for eight problems at once.
!
! At every maximum the law's mean is the sample mean, which leaves two unknowns: the share f of
! the mean that is negative binomial, and t = log(spread). The recursion runs on the ratios
!   r(k) = (k + 1) p(k+1) / p(k)   and   s(k) / p(k),
! which stay bounded, so it needs no rescaling and no branch. The log-likelihood is
! n log p(0) plus each log r(k) times the policies above class k.
module delaporte_score
  use base, only: dp, i8, lanes, log1p_remainder
  implicit none
  private
  public :: derivatives_t, differentiate

  type :: derivatives_t
    real(dp), dimension(lanes) :: f, t, ff, ft, tt
  end type derivatives_t

contains

  !   claims         in   the classes, in rising order
  !   tails          in   each lane's policies in that class or above
  !   n, mean        in   each lane's policies and sample mean
  !   share, spread  in   the point
  !   d              out  the log-likelihood's first and second derivatives
  pure subroutine differentiate(claims, tails, n, mean, share, spread, d)
    integer(i8), contiguous, intent(in) :: claims(:)
    real(dp), intent(in) :: tails(lanes, size(claims))
    real(dp), dimension(lanes), intent(in) :: n, mean, share, spread
    type(derivatives_t), intent(out) :: d

    real(dp), dimension(lanes) :: u, v, poisson, a, a_f, a_u, s, s_f, s_u, s_ff, s_fu, s_uu
    real(dp), dimension(lanes) :: l_f, l_u, l_ff, l_fu, l_uu, u_t, lift, lift_t
    real(dp) :: inverse, r_f, r_u, r_ff, r_fu, r_uu, q, q_f, q_u, q_ff, q_fu, q_uu, j, weight
    integer :: c, i
    integer(i8) :: k

    v = 1 / (1 + spread)
    u = spread * v
    poisson = mean * (1 - share)
    a = mean * share * v
    a_f = mean * v
    a_u = -mean * share
    s = 1
    s_f = 0
    s_u = 0
    s_ff = 0
    s_fu = 0
    s_uu = 0
    l_f = 0
    l_u = 0
    l_ff = 0
    l_fu = 0
    l_uu = 0

    k = 0
    do c = 1, size(claims)
      do while (k < claims(c))
        k = k + 1
        j = real(k, dp)
        !GCC$ unroll 1
        do i = 1, lanes
          ! r = poisson + a s; each derivative is divided by r.
          inverse = 1 / (poisson(i) + a(i) * s(i))
          r_f = (a_f(i) * s(i) - mean(i) + a(i) * s_f(i)) * inverse
          r_u = (a_u(i) * s(i) + a(i) * s_u(i)) * inverse
          r_ff = (2 * a_f(i) * s_f(i) + a(i) * s_ff(i)) * inverse
          r_fu = (a_f(i) * s_u(i) + a_u(i) * s_f(i) - mean(i) * s(i) + a(i) * s_fu(i)) * inverse
          r_uu = (2 * a_u(i) * s_u(i) + a(i) * s_uu(i)) * inverse

          weight = tails(i, c)
          l_f(i) = l_f(i) + weight * r_f
          l_u(i) = l_u(i) + weight * r_u
          l_ff(i) = l_ff(i) + weight * (r_ff - r_f * r_f)
          l_fu(i) = l_fu(i) + weight * (r_fu - r_f * r_u)
          l_uu(i) = l_uu(i) + weight * (r_uu - r_u * r_u)

          ! The next s is 1 + u q, with q = j s / r.
          inverse = j * inverse
          q = s(i) * inverse
          q_f = s_f(i) * inverse - q * r_f
          q_u = s_u(i) * inverse - q * r_u
          q_ff = s_ff(i) * inverse - q * r_ff - 2 * q_f * r_f
          q_fu = s_fu(i) * inverse - q * r_fu - (q_f * r_u + q_u * r_f)
          q_uu = s_uu(i) * inverse - q * r_uu - 2 * q_u * r_u
          s(i) = 1 + u(i) * q
          s_f(i) = u(i) * q_f
          s_u(i) = q + u(i) * q_u
          s_ff(i) = u(i) * q_ff
          s_fu(i) = q_f + u(i) * q_fu
          s_uu(i) = 2 * q_u + u(i) * q_uu
        end do
      end do
    end do

    ! log p(0) = mean (share lift - 1), with lift = 1 - log(1 + spread) / spread.
    lift = 0
    if (any(spread <= 1)) lift = spread * log1p_remainder(min(spread, 1.0_dp))
    lift_t = u - lift
    do i = 1, lanes
      if (spread(i) <= 1) cycle
      q = log(1 + spread(i)) / spread(i)
      lift(i) = 1 - q
      lift_t(i) = q - v(i)
    end do
    u_t = u * v
    d%f = l_f + n * mean * lift
    d%t = l_u * u_t + n * mean * share * lift_t
    d%ff = l_ff
    d%ft = l_fu * u_t + n * mean * lift_t
    d%tt = (l_uu * u_t + l_u * (v - u)) * u_t + n * mean * share * (u_t - lift_t)
  end subroutine differentiate

end module delaporte_score
