      SUBROUTINE DERM(DER, Y, K, OMEAN, BETA, SD, INFO)
*
*     Differentiates the left side of (6) with respect to BETA.
*
*     DER     (out) The derivative.
*     Y(K)    (in)  The policies with 0, 1, ..., K-1 claims.
*     K       (in)  The number of classes, 1 or more.
*     OMEAN   (in)  The sample mean, positive.
*     BETA    (in)  The rate, positive.
*     SD      (in)  The number of policies, the sum of Y.
*     INFO    (out) 0, or -i if argument i is invalid, or
*                   IRANGE: DER is outside the range of doubles.
*
      IMPLICIT NONE
      INTEGER K, INFO
      DOUBLE PRECISION DER, Y(*), OMEAN, BETA, SD
      INTEGER IRANGE
      PARAMETER (IRANGE = 1)
      INTEGER J
      DOUBLE PRECISION A, SUM1, SUM2
      LOGICAL FINITE, POSFIN
      EXTERNAL FINITE, POSFIN
*
      INFO = 0
      IF (K .LT. 1) THEN
         INFO = -3
      ELSE IF (.NOT. POSFIN(OMEAN)) THEN
         INFO = -4
      ELSE IF (.NOT. POSFIN(BETA)) THEN
         INFO = -5
      ELSE IF (.NOT. POSFIN(SD)) THEN
         INFO = -6
      END IF
      IF (INFO .NE. 0) RETURN
*
      A = SD/BETA - SD/(1D0 + BETA)
      SUM1 = 0D0
      SUM2 = SD
      DO 10 J = 2, K
*        Departure 2: the tail of Y is carried along, as in FNM.
         SUM2 = SUM2 - Y(J-1)
*        Departure 16: J-2 is formed first, as in FNM.
         SUM1 = SUM1 - SUM2*OMEAN/(BETA*OMEAN + (J - 2))**2
   10 CONTINUE
      DER = A + SUM1
      IF (.NOT. FINITE(DER)) INFO = IRANGE
      RETURN
      END
