# The context is the folder that `image/build` stages: both programs, and the C library they use.
FROM scratch
COPY root /
USER 65532:65532
ENTRYPOINT ["/crosstie"]
