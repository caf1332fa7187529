! The families by their codes, which are the `code` of each family in Python.
module families
  use, intrinsic :: iso_c_binding, only: c_int
  use delaporte_rows, only: delaporte_family
  use family_type, only: family_t
  use geometric_rows, only: geometric_family
  use negbin_rows, only: negbin_family
  use pig_rows, only: pig_family
  use poisson_rows, only: poisson_family
  implicit none
  private
  public :: family_of, is_family, simplest_family

  integer, parameter :: poisson = 1, geometric = 2, negbin = 3, pig = 4, delaporte = 5

contains

  pure type(family_t) function family_of(code) result(family)
    integer, intent(in) :: code

    select case (code)
    case (poisson)
      family = poisson_family()
    case (geometric)
      family = geometric_family()
    case (negbin)
      family = negbin_family()
    case (pig)
      family = pig_family()
    case (delaporte)
      family = delaporte_family()
      family%without_share = negbin
    case default
      family%is_compiled = .false.
      return
    end select
    family%is_compiled = .true.
  end function family_of

  ! 1 if the code names a family. The f2py wrappers ask this first, and raise an error on 0.
  pure integer(c_int) function is_family(code) bind(c)
    integer(c_int), value, intent(in) :: code

    type(family_t) :: family

    family = family_of(code)
    is_family = merge(1, 0, family%is_compiled)
  end function is_family

  ! The cheapest family with the same terms, if the share is fixed at 1 or the spread at 0.
  pure type(family_t) function simplest_family(family, whole_share, no_spread) result(simplest)
    type(family_t), intent(in) :: family
    logical, intent(in) :: whole_share, no_spread

    if (family%has_spread .and. no_spread) then
      simplest = family_of(poisson)
    else if (family%has_share .and. whole_share) then
      simplest = family_of(family%without_share)
    else
      simplest = family
    end if
  end function simplest_family

end module families
