! The log-probability of a class of counts, with its derivatives, for each mixed Poisson family.
!
! A law is given by its mean, its spread, and for the Delaporte the share of the mean that is
! negative binomial: its variance is mean (1 + share spread). Every limit is an ordinary point.
module row_terms
  use delaporte_rows, only: delaporte_far_term
  use geometric_rows, only: geometric_term
  use hazards, only: gamma_hazard, inverse_gaussian_hazard
  use intervals, only: log_interval, open_end
  use jets, only: composed, constant, dp, i8, jet_t, log_of, through, variable, &
                  operator(+), operator(-), operator(*)
  use negbin_rows, only: negbin_near_term, negbin_term
  use pig_rows, only: pig_far_term
  use poisson_rows, only: poisson_term
  use special, only: log_expm1_ratio, log_sum, near
  use walks, only: log_first_step, log_scaled, new_walk, step, walk_t
  implicit none
  private
  public :: poisson, geometric, negbin, pig, delaporte, open_end
  public :: law_t, set_law, class_term, count_term, start_walk, mean_terms

  integer, parameter :: poisson = 1, geometric = 2, negbin = 3, pig = 4, delaporte = 5
  integer, parameter :: longest_walk = 1000  ! beyond, the far terms have more digits

  ! A law, with what its classes can share.
  type :: law_t
    integer :: family
    real(dp) :: mean, share, spread
    type(jet_t) :: log_zero
    logical :: is_walking
    type(walk_t) :: walk
  end type law_t

contains

  ! The terms of the law are jets in its mean, its share and its spread.
  pure subroutine set_law(law, family, mean, share, spread)
    type(law_t), intent(inout) :: law
    integer, intent(in) :: family
    real(dp), intent(in) :: mean, share, spread

    type(jet_t) :: h

    law%family = family
    law%is_walking = .false.
    law%mean = mean
    law%share = share
    law%spread = spread
    h = hazard(law)
    law%log_zero = h * (-mean)
    law%log_zero%g(1) = law%log_zero%g(1) - h%v
    law%log_zero%h(1) = law%log_zero%h(1) - 2 * h%g(1)
    law%log_zero%h(2) = -h%g(2)
    law%log_zero%h(4) = -h%g(3)
  end subroutine set_law

  ! -log P(0) / mean.
  pure type(jet_t) function hazard(law) result(h)
    type(law_t), intent(in) :: law

    h = constant(1.0_dp)
    select case (law%family)
    case (geometric)
      call gamma_hazard(law%mean, h%v, h%g(1), h%h(1))
    case (negbin, delaporte)
      call gamma_hazard(law%spread, h%v, h%g(3), h%h(6))
    case (pig)
      call inverse_gaussian_hazard(law%spread, h%v, h%g(3), h%h(6))
    case default
      return
    end select
    if (law%family /= delaporte) return
    h%g(2) = h%v - 1
    h%h(5) = h%g(3)
    h%v = (1 - law%share) + law%share * h%v
    h%g(3) = law%share * h%g(3)
    h%h(6) = law%share * h%h(6)
  end function hazard

  ! The Poisson, the geometric and the negative binomial walk as special cases of the Delaporte.
  pure subroutine start_walk(law, walk)
    type(law_t), intent(in) :: law
    type(walk_t), intent(out) :: walk

    type(jet_t) :: mean, share, spread

    mean = variable(law%mean, 1)
    share = constant(1.0_dp)
    spread = variable(law%spread, 3)
    if (law%family == poisson) spread = constant(0.0_dp)
    if (law%family == geometric) spread = mean
    if (law%family == delaporte) share = variable(law%share, 2)
    call new_walk(walk, law%family == pig, mean, share, spread)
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
      term = log_sum(law%log_zero, log_of(variable(law%mean, 1)) + interval_term(law, 1_i8, high))
    end if
  end subroutine class_term

  ! The same for a single count of 1 or more, which may be beyond the range of integers.
  pure subroutine count_term(law, k, term)
    type(law_t), intent(inout) :: law
    real(dp), intent(in) :: k
    type(jet_t), intent(out) :: term

    type(walk_t) :: walk
    integer :: reached

    if (law%is_walking) law%is_walking = real(law%walk%k, dp) <= k
    reached = 0
    if (law%is_walking .and. law%family == delaporte) reached = int(law%walk%k)
    if (law%family == poisson) then
      term = poisson_term(k, variable(law%mean, 1))
    else if (law%family == geometric) then
      term = geometric_term(k, variable(law%mean, 1), .false.)
    else if (law%family == negbin .and. k <= near) then
      term = law%log_zero + negbin_near_term(int(k), law%mean, law%spread)
    else if (law%family == negbin) then
      term = negbin_term(k, variable(law%mean, 1), variable(law%spread, 3))
    else if (k < 2) then
      term = law%log_zero + log_first_step(law%family == pig, law%share, law%spread)
    else if (k <= min(reached + near, longest_walk)) then
      if (.not. law%is_walking) then
        call start_walk(law, walk)
        law%walk = walk
        law%is_walking = .true.
      end if
      do while (law%walk%k < int(k))
        call step(law%walk)
      end do
      term = law%log_zero + log_scaled(law%walk, law%walk%q)
    else if (law%family == pig) then
      term = law%log_zero + pig_far_term(k, variable(law%mean, 1), variable(law%spread, 3))
    else
      term = delaporte_far_term(int(k, i8), variable(law%mean, 1), variable(law%share, 2), &
                                variable(law%spread, 3))
    end if
  end subroutine count_term

  pure type(jet_t) function interval_term(law, low, high) result(term)
    type(law_t), intent(in) :: law
    integer(i8), intent(in) :: low, high

    type(walk_t) :: walk
    type(jet_t) :: log_nonzero

    if (law%family == geometric .and. high == open_end) then
      term = geometric_term(real(low, dp), variable(law%mean, 1), .true.)
      return
    end if
    log_nonzero = log_of(hazard(law)) + log_expm1_ratio(-law%log_zero)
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
    type(jet_t) :: point(3)

    call set_law(law, family, mean, share, mean * dispersion)
    call class_term(law, low, high, term)
    point(1) = through(variable(0.0_dp, 1), mean, mean, mean)
    point(2) = variable(share, 2)
    point(3) = point(1) * variable(dispersion, 3)
    term = composed(term, point)
    if (low > 0) term = term + variable(log(mean), 1)
  end function mean_terms

end module row_terms
