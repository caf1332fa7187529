! Numbers that carry their first and second derivatives in three variables.
module jets
  use, intrinsic :: iso_c_binding, only: dp => c_double, i8 => c_int64_t
  implicit none
  private
  public :: dp, i8, jet_t, constant, variable, through, composed, polynomial
  public :: operator(+), operator(-), operator(*), operator(/)
  public :: reciprocal, log_of, log1p_of, exp_of, sqrt_of, log1p, expm1

  ! The value, the gradient, and the Hessian's lower triangle by rows.
  type, bind(c) :: jet_t
    real(dp) :: v, g(3), h(6)
  end type jet_t

  interface operator(+)
    module procedure plus, plus_number
  end interface
  interface operator(-)
    module procedure minus, minus_number, number_minus, negated
  end interface
  interface operator(*)
    module procedure times, times_number
  end interface
  interface operator(/)
    module procedure over
  end interface

  interface
    pure real(dp) function log1p(x) bind(c, name="log1p")
      import :: dp
      implicit none
      real(dp), value, intent(in) :: x
    end function log1p

    pure real(dp) function expm1(x) bind(c, name="expm1")
      import :: dp
      implicit none
      real(dp), value, intent(in) :: x
    end function expm1
  end interface

contains

  pure type(jet_t) function constant(value)
    real(dp), intent(in) :: value

    constant = jet_t(value, 0.0_dp, 0.0_dp)
  end function constant

  pure type(jet_t) function variable(value, which)
    real(dp), intent(in) :: value
    integer, intent(in) :: which

    variable = jet_t(value, merge(1.0_dp, 0.0_dp, [1, 2, 3] == which), 0.0_dp)
  end function variable

  pure function outer(a, b)
    real(dp), intent(in) :: a(3), b(3)
    real(dp) :: outer(6)

    outer(1) = a(1) * b(1)
    outer(2) = a(2) * b(1)
    outer(3) = a(2) * b(2)
    outer(4) = a(3) * b(1)
    outer(5) = a(3) * b(2)
    outer(6) = a(3) * b(3)
  end function outer

  ! A function of x, from its value and its two derivatives.
  pure type(jet_t) function through(x, value, slope, curvature) result(y)
    type(jet_t), intent(in) :: x
    real(dp), intent(in) :: value, slope, curvature

    real(dp) :: bent(3)

    bent = curvature * x%g
    y%v = value
    y%g = slope * x%g
    y%h = slope * x%h + outer(bent, x%g)
  end function through

  ! The chain rule: f is a jet in the variables x.
  pure type(jet_t) function composed(f, x) result(y)
    type(jet_t), intent(in) :: f, x(3)

    real(dp) :: first(3), second(3), third(3)

    first = f%h(1) * x(1)%g + f%h(2) * x(2)%g + f%h(4) * x(3)%g
    second = f%h(2) * x(1)%g + f%h(3) * x(2)%g + f%h(5) * x(3)%g
    third = f%h(4) * x(1)%g + f%h(5) * x(2)%g + f%h(6) * x(3)%g
    y%v = f%v
    y%g = f%g(1) * x(1)%g + f%g(2) * x(2)%g + f%g(3) * x(3)%g
    y%h = f%g(1) * x(1)%h + f%g(2) * x(2)%h + f%g(3) * x(3)%h &
          + outer(first, x(1)%g) + outer(second, x(2)%g) + outer(third, x(3)%g)
  end function composed

  ! The coefficients start at the constant term.
  pure type(jet_t) function polynomial(x, coefficients)
    type(jet_t), intent(in) :: x
    real(dp), intent(in) :: coefficients(:)

    real(dp) :: value, slope, half_bend
    integer :: j

    value = 0
    slope = 0
    half_bend = 0
    do j = size(coefficients), 1, -1
      half_bend = half_bend * x%v + slope
      slope = slope * x%v + value
      value = value * x%v + coefficients(j)
    end do
    polynomial = through(x, value, slope, 2 * half_bend)
  end function polynomial

  pure type(jet_t) function plus(a, b) result(y)
    type(jet_t), intent(in) :: a, b

    y%v = a%v + b%v
    y%g = a%g + b%g
    y%h = a%h + b%h
  end function plus

  pure type(jet_t) function plus_number(a, number) result(y)
    type(jet_t), intent(in) :: a
    real(dp), intent(in) :: number

    y = a
    y%v = a%v + number
  end function plus_number

  pure type(jet_t) function negated(a)
    type(jet_t), intent(in) :: a

    negated = a * (-1.0_dp)
  end function negated

  pure type(jet_t) function minus(a, b)
    type(jet_t), intent(in) :: a, b

    minus = a + (-b)
  end function minus

  pure type(jet_t) function minus_number(a, number)
    type(jet_t), intent(in) :: a
    real(dp), intent(in) :: number

    minus_number = a + (-number)
  end function minus_number

  pure type(jet_t) function number_minus(number, a)
    real(dp), intent(in) :: number
    type(jet_t), intent(in) :: a

    number_minus = (-a) + number
  end function number_minus

  pure type(jet_t) function times(a, b) result(y)
    type(jet_t), intent(in) :: a, b

    y%v = a%v * b%v
    y%g = a%v * b%g + b%v * a%g
    y%h = a%v * b%h + b%v * a%h + outer(a%g, b%g) + outer(b%g, a%g)
  end function times

  pure type(jet_t) function times_number(a, number) result(y)
    type(jet_t), intent(in) :: a
    real(dp), intent(in) :: number

    y%v = a%v * number
    y%g = a%g * number
    y%h = a%h * number
  end function times_number

  pure type(jet_t) function over(a, b) result(y)
    type(jet_t), intent(in) :: a, b

    real(dp) :: inverse

    inverse = 1 / b%v
    y%v = a%v / b%v
    y%g = (a%g - y%v * b%g) * inverse
    y%h = (a%h - y%v * b%h - outer(y%g, b%g) - outer(b%g, y%g)) * inverse
  end function over

  pure type(jet_t) function reciprocal(x)
    type(jet_t), intent(in) :: x

    reciprocal = constant(1.0_dp) / x
  end function reciprocal

  pure type(jet_t) function logarithm(x, argument, value) result(y)
    type(jet_t), intent(in) :: x
    real(dp), intent(in) :: argument, value

    y = x * (1 / argument)
    y%v = value
    y%h = y%h - outer(y%g, y%g)
  end function logarithm

  pure type(jet_t) function log_of(x)
    type(jet_t), intent(in) :: x

    log_of = logarithm(x, x%v, log(x%v))
  end function log_of

  pure type(jet_t) function log1p_of(x)
    type(jet_t), intent(in) :: x

    log1p_of = logarithm(x, 1 + x%v, log1p(x%v))
  end function log1p_of

  pure type(jet_t) function exp_of(x)
    type(jet_t), intent(in) :: x

    real(dp) :: value

    value = exp(x%v)
    exp_of = through(x, value, value, value)
  end function exp_of

  pure type(jet_t) function sqrt_of(x)
    type(jet_t), intent(in) :: x

    real(dp) :: root

    root = sqrt(x%v)
    sqrt_of = through(x, root, 0.5_dp / root, -0.25_dp / (root * x%v))
  end function sqrt_of

end module jets
