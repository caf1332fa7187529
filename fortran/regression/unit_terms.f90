! The log-probabilities of units' claims, allowing for zeros that are hidden or added.
! A unit is a row, or a policy with all its rows.
!
! A unit's terms are its log-probability, its gradient, and the lower triangle of its Hessian by
! rows. The four variables are the log mean, the share, the dispersion and the inflation. Terms in a
! variable that the distribution lacks are left as they were, so they should be 0 on entry.
module unit_terms
  use families, only: family_of
  use family_type, only: family_t, is_poisson
  use jets, only: dp, i8, jet_t, operator(-)
  use row_terms, only: mean_terms, open_end
  use special, only: log_factorials, near
  implicit none
  private
  public :: law_t, batch, gradient_at, hessian_at, evaluate

  integer, parameter :: batch = 256  ! the most units that are handled at a time
  integer, parameter :: truncated = 1, inflated = 2
  integer, parameter :: gradient_at(4) = [2, 3, 4, 5]
  integer, parameter :: hessian_at(4, 4) = &
    reshape([6, 7, 9, 12, 7, 8, 10, 13, 9, 10, 11, 14, 12, 13, 14, 15], [4, 4])

  type :: law_t
    integer :: family, zeros  ! a code of families.f90; and 0, `truncated` or `inflated`
    real(dp) :: share, dispersion, inflation
  end type law_t

contains

  ! Compute the terms of n units. With `dispersions`, each unit has its own dispersion.
  pure subroutine evaluate(law, n, claims, mean, terms, dispersions)
    type(law_t), intent(in) :: law
    integer, intent(in) :: n
    real(dp), intent(in) :: claims(n), mean(n)
    real(dp), intent(inout) :: terms(batch, 15)
    real(dp), intent(in), optional :: dispersions(n)

    type(family_t) :: family
    type(jet_t) :: jet
    real(dp) :: dispersion(batch)
    logical :: is_plain_poisson
    integer(i8) :: k
    integer :: i, j, count, claimed(batch)

    family = family_of(law%family)
    is_plain_poisson = is_poisson(family) .and. law%zeros /= truncated
    if (.not. family%has_spread) then
      dispersion(:n) = family%fixed_dispersion
    else if (present(dispersions)) then
      dispersion(:n) = dispersions
    else
      dispersion(:n) = law%dispersion
    end if
    if (law%zeros /= truncated) call zero_terms(family, law%share, n, dispersion, mean, terms)
    count = 0
    do i = 1, n  ! listed first, as a branch here would be unpredictable
      claimed(count + 1) = i
      count = count + merge(1, 0, claims(i) > 0 .or. law%zeros == truncated)
    end do
    do j = 1, count
      i = claimed(j)
      k = int(claims(i), i8)
      if (is_plain_poisson .and. k <= near) then  ! P(k) = P(0) mean**k / k!
        terms(i, 1) = terms(i, 1) + (claims(i) * log(mean(i)) - log_factorials(k))
        terms(i, 2) = terms(i, 2) + claims(i)
        cycle
      end if
      jet = mean_terms(family, k, k, mean(i), law%share, dispersion(i))
      if (law%zeros == truncated) then
        jet = jet - mean_terms(family, 1_i8, open_end, mean(i), law%share, dispersion(i))
      end if
      terms(i, 1) = jet%v
      terms(i, 2:4) = jet%g
      terms(i, 6:11) = jet%h
    end do
    if (law%zeros == inflated) call inflate(law%inflation, n, claims, terms)
  end subroutine evaluate

  ! Compute the terms of units with no claims, which most are. With h the family's `hazards`,
  ! log P(0) = -mean (1 - share + share h(mean dispersion)).
  pure subroutine zero_terms(family, given_share, n, dispersion, mean, terms)
    type(family_t), intent(in) :: family
    integer, intent(in) :: n
    real(dp), intent(in) :: given_share, dispersion(n), mean(n)
    real(dp), intent(inout) :: terms(batch, 15)

    real(dp), dimension(batch) :: scaled_mean, value, slope, curvature
    real(dp) :: m, x, share, hazard
    integer :: i

    if (is_poisson(family)) then
      terms(:n, 1) = -mean
      terms(:n, 2) = -mean
      terms(:n, 6) = -mean
      return
    end if
    scaled_mean(:n) = mean * dispersion
    call family%hazards(n, scaled_mean, value, slope, curvature)
    share = merge(given_share, 1.0_dp, family%has_share)
    do i = 1, n
      m = mean(i) * share
      x = scaled_mean(i)
      hazard = mean(i) * (1 - share) + m * value(i)
      terms(i, 1) = -hazard
      terms(i, 2) = -hazard - m * x * slope(i)
      terms(i, 6) = -hazard - m * x * (3 * slope(i) + x * curvature(i))
    end do
    if (.not. family%has_spread) return
    do i = 1, n
      m = share * mean(i)**2
      terms(i, 4) = -m * slope(i)
      terms(i, 9) = -m * (2 * slope(i) + scaled_mean(i) * curvature(i))
      terms(i, 11) = -m * mean(i) * curvature(i)
    end do
    if (.not. family%has_share) return
    do i = 1, n
      terms(i, 3) = mean(i) * (1 - value(i))
      terms(i, 7) = mean(i) * (1 - value(i) - scaled_mean(i) * slope(i))
      terms(i, 8) = 0
      terms(i, 10) = -mean(i)**2 * slope(i)
    end do
  end subroutine zero_terms

  ! Mix in a share of units that never claim: P(0) becomes inflation + (1 - inflation) P(0), and
  ! `at_risk` is the chance that a unit with no claims is not one of them.
  pure subroutine inflate(inflation, n, claims, terms)
    real(dp), intent(in) :: inflation
    integer, intent(in) :: n
    real(dp), intent(in) :: claims(n)
    real(dp), intent(inout) :: terms(batch, 15)

    real(dp), parameter :: least_log = -300  ! keeps 1 / P(0)**2 finite at an inflation of 0
    real(dp) :: parent, total, inverse, at_risk, g(3)
    integer :: i

    do i = 1, n
      if (claims(i) > 0) then
        terms(i, 1) = terms(i, 1) + log(1 - inflation)
        terms(i, 5) = -1 / (1 - inflation)
        terms(i, 12:14) = 0
      else
        parent = exp(max(terms(i, 1), least_log))
        total = inflation + (1 - inflation) * parent
        inverse = 1 / total
        at_risk = (1 - inflation) * parent * inverse
        g = terms(i, 2:4)
        if (inflation > 0) terms(i, 1) = log(total)
        terms(i, 2:4) = at_risk * g
        terms(i, 5) = (1 - parent) * inverse
        terms(i, 6:11) = at_risk * (terms(i, 6:11) + inflation * inverse &
          * [g(1) * g(1), g(2) * g(1), g(2) * g(2), g(3) * g(1), g(3) * g(2), g(3) * g(3)])
        terms(i, 12:14) = -parent * inverse * inverse * g
      end if
      terms(i, 15) = -terms(i, 5)**2
    end do
  end subroutine inflate

end module unit_terms
