      SUBROUTINE SUHDEM(Y, P, PR, RAT, K, PNOL, VAR, OMEAN, SD, EST,
     $                  INFO)
*
*     Fits both models and computes the likelihood ratio statistic for
*     the hypothesis GAMMA = 0.
*
*     Y(K)    (in)  The policies with 0, 1, ..., K-1 claims.
*     P(K)    (out) The fitted negative binomial's probabilities.
*     PR(K)   (out) The fitted convolution's probabilities.
*     RAT     (out) Twice the convolution's gain in log-likelihood.
*     K       (in)  The number of classes, 1 or more.
*     PNOL    (in)  The share of policies with no claim.
*     VAR     (in)  The sample variance.
*     OMEAN   (in)  The sample mean, positive.
*     SD      (in)  The number of policies, the sum of Y.
*     EST(5)  (out) The convolution's ALFA, BETA and GAMMA, then the
*                   negative binomial's ALFA and BETA.
*     INFO    (out) 0, or -i if argument i is invalid, or
*                   IRANGE: a class with policies has no probability;
*                   any positive code of MAXB, PROB, PARAM or PROBB.
*
      IMPLICIT NONE
      INTEGER K, INFO
      DOUBLE PRECISION Y(*), P(*), PR(*), RAT, PNOL, VAR, OMEAN, SD,
     $                 EST(5)
      INTEGER IRANGE
      PARAMETER (IRANGE = 1)
      INTEGER I
      DOUBLE PRECISION GUESS, LOSS
      LOGICAL FINITE, POSFIN
      EXTERNAL FINITE, MAXB, PARAM, POSFIN, PROB, PROBB
*
      INFO = 0
      IF (K .LT. 1) THEN
         INFO = -5
      ELSE IF (.NOT. (PNOL .GE. 0D0 .AND. PNOL .LE. 1D0)) THEN
         INFO = -6
      ELSE IF (.NOT. FINITE(VAR)) THEN
         INFO = -7
      ELSE IF (.NOT. POSFIN(OMEAN)) THEN
         INFO = -8
      ELSE IF (.NOT. POSFIN(SD)) THEN
         INFO = -9
      END IF
      IF (INFO .NE. 0) RETURN
*
*     Departure 1: the estimates are returned in EST and not printed.
*     Each routine gets valid arguments, so its code is not negative.
      CALL MAXB(EST(1), EST(2), EST(3), OMEAN, VAR, PNOL, Y, K, SD,
     $          INFO)
      IF (INFO .EQ. 0) CALL PROB(PR, EST(1), EST(2), EST(3), K, INFO)
      IF (INFO .EQ. 0) THEN
         GUESS = OMEAN/(VAR - OMEAN)
         CALL PARAM(GUESS, EST(4), EST(5), OMEAN, Y, K, SD, INFO)
      END IF
      IF (INFO .EQ. 0) CALL PROBB(P, EST(4), EST(5), K, INFO)
      IF (INFO .NE. 0) RETURN
*
      LOSS = 0D0
      DO 10 I = 1, K
*        Departure 11: an empty class adds nothing, and is skipped.
         IF (Y(I) .GT. 0D0) LOSS = LOSS + Y(I)*DLOG(P(I)/PR(I))
   10 CONTINUE
      RAT = -2D0*LOSS
      IF (.NOT. FINITE(RAT)) INFO = IRANGE
      RETURN
      END
