      SUBROUTINE PARAM(B, ALFA, BETA, OMEAN, Y, K, SD, INFO)
*
*     Fits the negative binomial by maximum likelihood: Newton's method
*     on (6), then (5).
*
*     B       (in,out) A positive first guess at BETA; the last iterate.
*     ALFA    (out) The shape.
*     BETA    (out) The rate.
*     OMEAN   (in)  The sample mean, positive.
*     Y(K)    (in)  The policies with 0, 1, ..., K-1 claims.
*     K       (in)  The number of classes, 1 or more.
*     SD      (in)  The number of policies, the sum of Y.
*     INFO    (out) 0, or -i if argument i is invalid, or
*                   IRANGE: (6) is outside the range of doubles;
*                   IDISP:  the variance is not above the mean;
*                   IASTRY: the iteration has left the root behind;
*                   ICAP:   MAXIT steps were not enough;
*                   ILOST:  rounding leaves BETA under six digits.
*
      IMPLICIT NONE
      INTEGER K, INFO
      DOUBLE PRECISION B, ALFA, BETA, OMEAN, Y(*), SD
      INTEGER IRANGE, IDISP, IASTRY, ICAP, ILOST, MAXIT
      PARAMETER (IRANGE = 1, IDISP = 2, IASTRY = 3, ICAP = 4, ILOST = 7)
      PARAMETER (MAXIT = 100)
      DOUBLE PRECISION EPS, CLOSE, ROUND
      PARAMETER (EPS = 1D-12, CLOSE = 1D-6, ROUND = 2D0**(-53))
      INTEGER I, ITER
      DOUBLE PRECISION BNEXT, PAIRS, PREV, SCORE, SLOPE, STEP
      LOGICAL POSFIN
      EXTERNAL DERM, FNM, POSFIN
*
      INFO = 0
      IF (.NOT. POSFIN(B)) THEN
         INFO = -1
      ELSE IF (.NOT. POSFIN(OMEAN)) THEN
         INFO = -4
      ELSE IF (K .LT. 1) THEN
         INFO = -6
      ELSE IF (.NOT. POSFIN(SD)) THEN
         INFO = -7
      END IF
      IF (INFO .NE. 0) RETURN
*
*     Departure 3: (6) has a root only if the variance, divided by SD,
*     exceeds the mean. Otherwise its decay to zero would pass for one.
      PAIRS = 0D0
      DO 10 I = 3, K
         PAIRS = PAIRS + Y(I)*(I - 1D0)*(I - 2D0)
   10 CONTINUE
      IF (PAIRS .LE. SD*OMEAN**2*(1D0 + 8D0*ROUND)) THEN
         INFO = IDISP
         RETURN
      END IF
*
      PREV = B
      DO 20 ITER = 1, MAXIT
         CALL FNM(SCORE, Y, K, OMEAN, B, SD, INFO)
         IF (INFO .EQ. 0) CALL DERM(SLOPE, Y, K, OMEAN, B, SD, INFO)
         IF (INFO .NE. 0) THEN
            INFO = IRANGE
            RETURN
         END IF
*        Departure 4: (6) falls through its root. Where it rises, the
*        steps lead to infinity.
         IF (SLOPE .GE. 0D0) THEN
            INFO = IASTRY
            RETURN
         END IF
         BNEXT = B - SCORE/SLOPE
         STEP = DABS(BNEXT - B)
*        Departure 5: rounding can keep SCORE above EPS for ever, so a
*        small step that has ceased to shrink also ends the search.
         IF (DABS(SCORE) .LE. EPS .OR.
     $       (STEP .LE. CLOSE*B .AND. STEP .GE. PREV)) THEN
            BETA = B
            ALFA = BETA*OMEAN
*           Departure 6: the logarithm in (6) errs by SD*ROUND.
            IF (SD*ROUND .GT. CLOSE*B*DABS(SLOPE)) INFO = ILOST
            RETURN
         END IF
*        Departure 4: (6) is not defined for a negative rate.
         IF (.NOT. POSFIN(BNEXT)) THEN
            INFO = IASTRY
            RETURN
         END IF
         B = BNEXT
         PREV = STEP
   20 CONTINUE
*     Departure 7: the loop has a cap.
      INFO = ICAP
      RETURN
      END
