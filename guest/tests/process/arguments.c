// The stack carries the arguments, the environment and the auxiliary vector.
#include "../test.h"

#include <elf.h>
#include <sys/auxv.h>

extern const Elf64_Ehdr __ehdr_start;

int main(int argc, char **argv) {
    EXPECT(argv[argc] == NULL);
    EXPECT_EQ(getauxval(AT_ENTRY), __ehdr_start.e_entry);
    EXPECT_EQ(getauxval(AT_PHDR), (char *)&__ehdr_start + __ehdr_start.e_phoff);
    EXPECT_EQ(getauxval(AT_PHNUM), __ehdr_start.e_phnum);
    EXPECT_EQ(getauxval(AT_UID), getuid());
    EXPECT(getauxval(AT_PAGESZ) >= 4096 && getauxval(AT_RANDOM) && getauxval(AT_EXECFN));
    printf("name: %s\n", basename(argv[0]));
    for (int i = 1; i < argc; i++)
        printf("argument: [%s]\n", argv[i]);
    printf("GREETING: %s\nHOME: %s\n", getenv("GREETING") ?: "unset", getenv("HOME") ? "set" : "unset");
}
