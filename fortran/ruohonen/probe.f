      SUBROUTINE PROBE(Y, K, OMEAN, BETA, GAMMA, FNCT, SD, INFO)
*
*     Looks for a point clearly better than the one MAXB stopped at, by
*     a compass search. Its axes, the Poisson share of the mean and the
*     logarithm of variance less mean, are close to independent, which
*     ALFA and ETA are not. Not in the report.
*
*     Y(K)    (in)  The policies with 0, 1, ..., K-1 claims.
*     K       (in)  The number of classes.
*     OMEAN   (in)  The sample mean.
*     BETA    (in)  The rate that MAXB found.
*     GAMMA   (in)  The Poisson mean that MAXB found.
*     FNCT    (in)  The log-likelihood there.
*     SD      (in)  The number of policies, the sum of Y.
*     INFO    (out) 0, or ISHORT: some point beats FNCT by over GAIN.
*
      IMPLICIT NONE
      INTEGER K, INFO
      DOUBLE PRECISION Y(*), OMEAN, BETA, GAMMA, FNCT, SD
      INTEGER ISHORT, MAXIT
      PARAMETER (ISHORT = 5, MAXIT = 1000)
      DOUBLE PRECISION GAIN, HMIN, NOISE, SLACK
      PARAMETER (GAIN = 1D-3, HMIN = 1D-5, NOISE = 1D-15, SLACK = 1D-11)
      INTEGER IERR, ITER, M
      DOUBLE PRECISION B, BEST, F2, G, H, SHARE, SHARE1, SPREAD, SPRED1
      LOGICAL MOVED
      DOUBLE PRECISION DSHARE(4), DSPRED(4)
      EXTERNAL FUNCTM
      DATA DSHARE /1D0, -1D0, 0D0, 0D0/
      DATA DSPRED /0D0, 0D0, 4D0, -4D0/
*
      INFO = 0
      SHARE = GAMMA/OMEAN
      SPREAD = DLOG((OMEAN - GAMMA)/BETA)
      BEST = FNCT
      H = 0.5D0
      DO 20 ITER = 1, MAXIT
         MOVED = .FALSE.
         DO 10 M = 1, 4
            SHARE1 = SHARE + H*DSHARE(M)
            SPRED1 = SPREAD + H*DSPRED(M)
            G = SHARE1*OMEAN
            B = (OMEAN - G)/DEXP(SPRED1)
            CALL FUNCTM(Y, B, G, K, OMEAN, F2, SD, IERR)
            IF (IERR .EQ. 0) THEN
*              FUNCTM's rounding grows with the shape, and is no gain.
               F2 = F2 - NOISE*SD*B*(OMEAN - G)
               IF (F2 .GT. BEST) THEN
                  BEST = F2
                  SHARE = SHARE1
                  SPREAD = SPRED1
                  MOVED = .TRUE.
               END IF
            END IF
   10    CONTINUE
         IF (BEST - FNCT .GT. DMAX1(GAIN, SLACK*DABS(FNCT))) THEN
            INFO = ISHORT
            RETURN
         END IF
         IF (.NOT. MOVED) H = H/2D0
         IF (H .LT. HMIN) RETURN
   20 CONTINUE
      RETURN
      END
