      LOGICAL FUNCTION POSFIN(X)
*
*     Tells whether X is finite and positive. Not in the report.
*
*     X       (in)  The number.
*
      IMPLICIT NONE
      DOUBLE PRECISION X
      LOGICAL FINITE
      EXTERNAL FINITE
*
      POSFIN = FINITE(X)
      IF (X .LE. 0D0) POSFIN = .FALSE.
      RETURN
      END
