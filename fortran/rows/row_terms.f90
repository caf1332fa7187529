! The log-probability of a class of counts, with its derivatives, for each mixed Poisson family.
!
! A law is given by its mean, its spread, and for the Delaporte the share of the mean that is
! negative binomial: its variance is mean (1 + share spread). Every limit is an ordinary point.
module row_terms
  use delaporte_rows, only: delaporte_far_term
  use geometric_rows, only: geometric_term
  use intervals, only: log_interval, open_end
  use jets, only: constant, dp, i8, jet_t, log_of, variable, operator(+), operator(-), operator(*)
  use negbin_rows, only: negbin_term
  use pig_rows, only: pig_far_term, pig_hazard
  use poisson_rows, only: poisson_term
  use special, only: log1p_ratio, log_expm1_ratio, log_sum, near
  use walks, only: log_scaled, new_walk, step, walk_t
  implicit none
  private
  public :: poisson, geometric, negbin, pig, delaporte, open_end
  public :: law_t, set_law, class_term, count_term, start_walk, mean_terms

  integer, parameter :: poisson = 1, geometric = 2, negbin = 3, pig = 4, delaporte = 5
  integer, parameter :: longest_walk = 1000  ! beyond, the far terms have more digits

  ! A law, with what its classes can share.
  type :: law_t
    integer :: family
    type(jet_t) :: mean, share, spread
    type(jet_t) :: hazard, log_zero  ! -log P(0) / mean, and log P(0)
    logical :: is_walking
    type(walk_t) :: walk
  end type law_t

contains

  ! The derivatives of the terms are in whatever variables these three jets have.
  pure subroutine set_law(law, family, mean, share, spread)
    type(law_t), intent(out) :: law
    integer, intent(in) :: family
    type(jet_t), intent(in) :: mean, share, spread

    law%family = family
    law%is_walking = .false.
    law%mean = mean
    law%share = constant(1.0_dp)
    law%spread = spread
    select case (family)
    case (poisson)
      law%spread = constant(0.0_dp)
      law%hazard = law%share
    case (geometric)
      law%spread = mean
      law%hazard = log1p_ratio(mean)
    case (negbin)
      law%hazard = log1p_ratio(spread)
    case (pig)
      law%hazard = pig_hazard(spread)
    case default
      law%share = share
      law%hazard = (1.0_dp - share) + share * log1p_ratio(spread)
    end select
    law%log_zero = -(mean * law%hazard)
  end subroutine set_law

  pure subroutine start_walk(law, walk)
    type(law_t), intent(in) :: law
    type(walk_t), intent(out) :: walk

    call new_walk(walk, law%family == pig, law%mean, law%share, law%spread)
  end subroutine start_walk

  ! log P(low <= K <= high); but for a low of 1 or more, less log(mean), so that a truncated law
  ! has a value at a mean of 0. Single counts are cheapest in rising order.
  pure subroutine class_term(law, low, high, term)
    type(law_t), intent(inout) :: law
    integer(i8), intent(in) :: low, high
    type(jet_t), intent(out) :: term

    if (high == 0) then
      term = law%log_zero
    else if (low == high) then
      call count_term(law, real(low, dp), term)
    else if (low > 0) then
      term = interval_term(law, low, high)
    else if (high == open_end) then
      term = constant(0.0_dp)
    else
      term = log_sum(law%log_zero, log_of(law%mean) + interval_term(law, 1_i8, high))
    end if
  end subroutine class_term

  ! The same for a single count of 1 or more, which may be beyond the range of integers.
  pure subroutine count_term(law, k, term)
    type(law_t), intent(inout) :: law
    real(dp), intent(in) :: k
    type(jet_t), intent(out) :: term

    integer :: reached

    select case (law%family)
    case (poisson)
      term = poisson_term(k, law%mean)
    case (geometric)
      term = geometric_term(k, law%mean, .false.)
    case (negbin)
      term = negbin_term(k, law%mean, law%spread)
    case default
      if (law%is_walking) law%is_walking = real(law%walk%k, dp) <= k
      reached = 0
      if (law%is_walking .and. law%family == delaporte) reached = int(law%walk%k)
      if (k <= min(reached + near, longest_walk)) then
        if (.not. law%is_walking) then
          call new_walk(law%walk, law%family == pig, law%mean, law%share, law%spread)
        end if
        law%is_walking = .true.
        do while (law%walk%k < int(k))
          call step(law%walk)
        end do
        term = law%log_zero + log_scaled(law%walk, law%walk%q)
      else if (law%family == pig) then
        term = law%log_zero + pig_far_term(k, law%mean, law%spread)
      else
        term = delaporte_far_term(int(k, i8), law%mean, law%share, law%spread)
      end if
    end select
  end subroutine count_term

  pure type(jet_t) function interval_term(law, low, high) result(term)
    type(law_t), intent(in) :: law
    integer(i8), intent(in) :: low, high

    type(walk_t) :: walk
    type(jet_t) :: log_nonzero

    if (law%family == geometric .and. high == open_end) then
      term = geometric_term(real(low, dp), law%mean, .true.)
      return
    end if
    log_nonzero = log_of(law%hazard) + log_expm1_ratio(-law%log_zero)
    term = log_nonzero
    if (low == 1 .and. high == open_end) return
    call start_walk(law, walk)
    term = log_interval(walk, low, high, law%log_zero, log_nonzero)
  end function interval_term

  ! log P(low <= K <= high) in the variables (log(mean), share, dispersion), where the spread is
  ! dispersion x mean: a Poisson count whose mean is multiplied by a risk factor of mean 1.
  pure type(jet_t) function mean_terms(family, low, high, mean, share, dispersion) result(term)
    integer, intent(in) :: family
    integer(i8), intent(in) :: low, high
    real(dp), intent(in) :: mean, share, dispersion

    type(law_t) :: law
    type(jet_t) :: m

    m = constant(mean)
    m%g(1) = mean
    m%h(1) = mean
    call set_law(law, family, m, variable(share, 2), m * variable(dispersion, 3))
    call class_term(law, low, high, term)
    if (low > 0) term = term + variable(log(mean), 1)
  end function mean_terms

end module row_terms
