// Fills a buffer, waits, and writes it with no instruction having read it. Then exits with 42.
#include "pause.h"

#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

char buffer[16];

int main(void) {
    strcpy(buffer, "last words\n");
    quiet_time(100000);
    if (write(1, buffer, 11) != 11)
        return 1;
    __asm__ volatile("li $4, 42\n"
                     ".globl last_instructions\n"
                     "last_instructions: li $2, %0\n"
                     "syscall" ::"i"(SYS_exit_group));
}
