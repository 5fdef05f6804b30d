// Piped input arrives whole and once. The two output streams stay apart.
#include "../test.h"

int main(void) {
    int lines = 0;
    for (char line[100]; fgets(line, sizeof line, stdin);)
        printf("%d: %s", ++lines, line);
    EXPECT(feof(stdin) && lines > 0);
    fprintf(stderr, "%d lines\n", lines);
}
