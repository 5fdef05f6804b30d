// Hashes its input and arguments into a file, renames one file and removes another, and sleeps.
#include "../tests/test.h"

__attribute__((noipa)) static uint64_t stir(uint64_t hash) {
    for (int round = 0; round < 300; round++)
        hash = (hash ^ hash >> 29) * 0xd1b54a32d192ed03 + round;
    return hash;
}

__attribute__((noipa)) static uint64_t churn(uint64_t hash) {
    for (int round = 0; round < 300; round++)
        hash = (hash ^ hash >> 31) * 0x9e3779b97f4a7c15 + round;
    return hash;
}

int main(int argc, char **argv) {
    uint64_t hash = 1;
    for (int byte; (byte = getchar()) != EOF;)
        hash = churn(stir(hash + byte));
    for (int index = 1; index < argc; index++)
        for (const char *byte = argv[index]; *byte; byte++)
            hash = churn(stir(hash + *byte));
    usleep(20);
    rename("renamed", "elsewhere");
    unlink("removed");
    FILE *result = fopen("result", "w");
    EXPECT(result != NULL);
    fprintf(result, "%lx\n", hash);
    EXPECT_EQ(fclose(result), 0);
    puts("done");
}
