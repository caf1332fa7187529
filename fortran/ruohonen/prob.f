      SUBROUTINE PROB(PR, ALFA, BETA, GAMMA, K, INFO)
*
*     Computes the probabilities (1) of the convolution.
*
*     PR(K)   (out) The probabilities of 0, 1, ..., K-1 claims.
*     ALFA    (in)  The negative binomial's shape, positive.
*     BETA    (in)  Its rate, positive.
*     GAMMA   (in)  The Poisson mean, above -MIN(1,ALFA)/(1+BETA).
*     K       (in)  The number of classes, 1 or more.
*     INFO    (out) 0, or -i if argument i is invalid, or
*                   IRANGE: PR(1) or GAMMA is too close to zero;
*                   ISIZE:  K is above KMAX;
*                   ILOST:  as in PROBB.
*
      IMPLICIT NONE
      INTEGER K, INFO
      DOUBLE PRECISION PR(*), ALFA, BETA, GAMMA
      INTEGER IRANGE, ISIZE, KMAX
      PARAMETER (IRANGE = 1, ISIZE = 6, KMAX = 10000)
      DOUBLE PRECISION DMIN, GZERO
      PARAMETER (DMIN = 2D0**(-1022), GZERO = 1D-60)
      INTEGER I, IPOW, N
      DOUBLE PRECISION RISE, SERIES, TERM
      LOGICAL POSFIN
      EXTERNAL POSFIN, PROBB, RESCAL
*
      INFO = 0
      IF (.NOT. POSFIN(ALFA)) THEN
         INFO = -2
      ELSE IF (.NOT. POSFIN(BETA)) THEN
         INFO = -3
      ELSE IF (.NOT. POSFIN(GAMMA + DMIN1(1D0, ALFA)/(1D0 + BETA))) THEN
         INFO = -4
      ELSE IF (K .LT. 1) THEN
         INFO = -5
      ELSE IF (K .GT. KMAX) THEN
*        Departure 8: the cost is quadratic in K.
         INFO = ISIZE
      END IF
      IF (INFO .NE. 0) RETURN
*
*     Departure 9: the series divides by GAMMA. Where that is nil beside
*     the other part, the law is the negative binomial.
      IF (DABS(GAMMA)*(1D0 + BETA) .LT. GZERO) THEN
         CALL PROBB(PR, ALFA, BETA, K, INFO)
         RETURN
      END IF
*
*     Departure 6: PROBB's limits on the shape hold here too, as the
*     power and RISE round as they do there.
      CALL PROBB(PR, ALFA, BETA, 1, INFO)
      IF (INFO .NE. 0) RETURN
      PR(1) = PR(1)*DEXP(-GAMMA)
      IF (PR(1) .LT. DMIN .OR. DABS(GAMMA) .LT. GZERO) THEN
         INFO = IRANGE
         RETURN
      END IF
      DO 30 N = 1, K - 1
*        The terms of (1), over PR(1), start from GAMMA**N/N!.
*        Departure 10: unscaled, that underflows long before the
*        probability does, and takes the whole series with it.
         IPOW = 0
         SERIES = 0D0
         TERM = 1D0
         DO 10 I = 1, N
            TERM = TERM*GAMMA/I
            CALL RESCAL(TERM, SERIES, IPOW)
   10    CONTINUE
         SERIES = TERM
         DO 20 I = 1, N
            RISE = (ALFA + I) - 1D0
            TERM = RISE*(N - I + 1)*TERM/(I*GAMMA*(1D0 + BETA))
            SERIES = SERIES + TERM
            CALL RESCAL(TERM, SERIES, IPOW)
   20    CONTINUE
*        In two halves, as 2**IPOW alone may be out of range.
         PR(N+1) = SERIES*2D0**(IPOW/2)*2D0**(IPOW/2)*PR(1)
   30 CONTINUE
      RETURN
      END
