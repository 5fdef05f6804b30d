// Makes a system call with known values in the last two argument registers, which no call uses.
int main(void) {
    __asm__ volatile("li $a6, 7\n"
                     "li $a7, 8\n"
                     "li $v0, 5038\n" // getpid
                     "syscall"
                     :
                     :
                     : "v0", "v1", "$7", "$10", "$11", "hi", "lo", "memory");
}
