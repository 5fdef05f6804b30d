// statfs has a layout of its own on MIPS.
#include "../test.h"

#include <sys/statfs.h>

int main(void) {
    struct statfs by_path, by_descriptor;
    MUST(statfs(".", &by_path));
    MUST(fstatfs(create_file("file", ""), &by_descriptor));
    EXPECT_EQ(by_path.f_type, by_descriptor.f_type);
    EXPECT(by_path.f_bsize >= 512 && by_path.f_bavail <= by_path.f_blocks);
    EXPECT(by_path.f_namelen >= 100 && by_path.f_namelen <= 4096);
    return passed();
}
