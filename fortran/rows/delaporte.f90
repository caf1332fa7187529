! The Delaporte distribution, in its mean, the share of it that is negative binomial, and that
! part's spread.
!
! Small counts come from the recursion in `recurrences`. Far out, the convolution is summed around
! its largest term, which takes of the order of sqrt(k) terms at most.
module delaporte_rows
  use family_type, only: family_t, row_law_t, recur_to
  use hazards, only: gamma_hazard, gamma_hazards
  use jets, only: constant, dp, exp_of, i8, jet_t, log_of, reciprocal, variable, &
                  operator(+), operator(-), operator(*), operator(/)
  use negbin_rows, only: negbin_term
  use poisson_rows, only: poisson_term
  use special, only: log1p_ratio, near
  use recurrences, only: start_gamma_recurrence
  implicit none
  private
  public :: delaporte_family

  integer, parameter :: longest_recurrence = 1000  ! beyond, the far terms have more digits

  ! The claims, the means of the Poisson and the negative binomial part, and the spread.
  type :: parts_t
    integer(i8) :: k
    type(jet_t) :: poisson, mixed, spread
  end type parts_t

contains

  pure type(family_t) function delaporte_family() result(family)
    family%has_spread = .true.
    family%has_share = .true.
    family%hazard => gamma_hazard
    family%hazards => gamma_hazards
    family%count_term => count_term
    family%start_recurrence => start_recurrence
  end function delaporte_family

  pure subroutine count_term(law, k, term)
    type(row_law_t), intent(inout) :: law
    real(dp), intent(in) :: k
    type(jet_t), intent(out) :: term

    integer :: reached

    reached = 0
    if (law%is_started) reached = int(law%recurrence%k)
    if (k < 2) then  ! most claims come singly, and need no recurrence
      term = law%log_zero + log_first_step(law%share, law%spread)
    else if (k <= min(reached + near, longest_recurrence)) then
      if (.not. law%is_started) call start_recurrence(law)
      call recur_to(law, k, term)
    else
      term = delaporte_far_term(int(k, i8), variable(law%mean, 1), variable(law%share, 2), &
                                variable(law%spread, 3))
    end if
  end subroutine count_term

  pure subroutine start_recurrence(law)
    type(row_law_t), intent(inout) :: law

    call start_gamma_recurrence(law%recurrence, variable(law%mean, 1), variable(law%share, 2), &
                                variable(law%spread, 3))
  end subroutine start_recurrence

  ! log(P(1) / (mean P(0))) = log(1 - share + share / (1 + spread)).
  pure type(jet_t) function log_first_step(share, spread) result(y)
    real(dp), intent(in) :: share, spread

    real(dp) :: v

    v = 1 / (1 + spread)
    y = constant((1 - share) + share * v)
    y%g(2) = -spread * v
    y%g(3) = -share * v * v
    y%h(5) = -v * v
    y%h(6) = -2 * v * y%g(3)
    y = log_of(y)
  end function log_first_step

  ! log(P(k) / mean), for k of 3 or more.
  pure type(jet_t) function delaporte_far_term(k, mean, share, spread) result(y)
    integer(i8), intent(in) :: k
    type(jet_t), intent(in) :: mean, share, spread

    type(parts_t) :: p
    type(jet_t) :: some, none
    real(dp) :: top

    p = parts_t(k, mean * (1.0_dp - share), mean * share, spread)
    some = log_mixed_terms(p)
    if (p%poisson%v <= 0) then
      y = some + log_of(share)
      return
    end if
    none = poisson_term(real(k, dp), p%poisson) - p%mixed * log1p_ratio(spread)
    top = max(some%v, none%v)
    y = log_of(share * exp_of(some - top) + (1.0_dp - share) * exp_of(none - top)) + top
  end function delaporte_far_term

  ! The log of the sum of the terms in which the negative binomial part has j >= 1 of the claims.
  pure type(jet_t) function log_mixed_terms(p) result(y)
    type(parts_t), intent(in) :: p

    type(jet_t) :: log_largest, total, term, growth, decay
    real(dp) :: centre, curvature, least
    integer(i8) :: middle, stride, side, j

    middle = largest_term(p)
    log_largest = log_term(p, middle)

    ! A wide bell, far from both ends, is summed to rounding error by every so many terms.
    centre = real(middle, dp)
    curvature = 1 / (real(p%k - middle, dp) + 1) + 1 / (centre + 1) &
                - p%spread%v / (p%mixed%v + centre * p%spread%v + tiny(centre))
    stride = 1
    if (curvature < 0.0025_dp .and. curvature * real(min(middle, p%k - middle), dp)**2 > 100) then
      stride = int(0.5_dp / sqrt(curvature), i8)
    end if

    decay = p%poisson * (p%spread + 1.0_dp)
    if (middle < p%k) growth = reciprocal(decay)
    total = constant(1.0_dp)
    do side = -1, 1, 2
      term = constant(1.0_dp)
      do j = middle + side * stride, merge(p%k, 1_i8, side > 0), side * stride
        if (stride > 1) then
          term = exp_of(log_term(p, j) - log_largest)
        else if (side > 0) then
          term = term * (growth * (p%mixed + p%spread * real(j - 1, dp)) &
                         * (real(p%k - j + 1, dp) / real(j, dp)))
        else
          term = term * (decay / (p%mixed + p%spread * real(j, dp)) &
                         * (real(j + 1, dp) / real(p%k - j, dp)))
        end if
        total = total + term
        ! Towards j = 1 the terms can rise again, but no faster than 1 / j. At a boundary, two
        ! terms that vanish still have derivatives.
        least = 1.0e-17_dp * total%v
        if (side < 0) least = least / real(j, dp)
        if (.not. term%v > least .and. abs(j - middle) > 1) exit
      end do
    end do
    y = log_largest + log_of(total * real(stride, dp))
  end function log_mixed_terms

  ! The term of j, over the negative binomial part's mean.
  pure type(jet_t) function log_term(p, j) result(y)
    type(parts_t), intent(in) :: p
    integer(i8), intent(in) :: j

    y = negbin_term(real(j, dp), p%mixed, p%spread)
    if (j == p%k) then
      y = y - p%poisson
    else
      y = y + poisson_term(real(p%k - j, dp), p%poisson) + log_of(p%poisson)
    end if
  end function log_term

  ! Where the ratio of successive terms falls through 1: the larger root of a quadratic.
  pure integer(i8) function largest_term(p) result(j)
    type(parts_t), intent(in) :: p

    real(dp) :: k, decay, linear, last, square, root

    k = real(p%k, dp)
    decay = p%poisson%v * (1 + p%spread%v)
    linear = p%mixed%v - p%spread%v * k + decay
    last = decay - p%mixed%v * k
    square = linear**2 - 4 * p%spread%v * last
    if (decay <= 0) then
      root = k
    else if (.not. square >= 0) then
      root = 0
    else if (linear > 0) then
      root = -2 * last / (linear + sqrt(square))
    else
      root = (sqrt(square) - linear) / (2 * p%spread%v)
    end if
    j = 1
    if (root > 1) j = min(ceiling(min(root, k), i8), p%k)
  end function largest_term

end module delaporte_rows
