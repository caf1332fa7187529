      LOGICAL FUNCTION FINITE(X)
*
*     Tells whether X is neither infinite nor a NaN. Not in the report.
*
*     X       (in)  The number.
*
      IMPLICIT NONE
      DOUBLE PRECISION X
      DOUBLE PRECISION DMAX
      PARAMETER (DMAX = 1.7976931348623157D308)
*
      FINITE = DABS(X) .LE. DMAX
      RETURN
      END
