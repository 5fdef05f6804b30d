// Runs each case of cases.bin on its record of records.bin, and prints the record as the case left it.
// The layout comes from record.rs, as macros. Cases may use any register but $27, their record.

#include <asm/unistd.h>

#define SA_SIGINFO 8
#define SA_ONSTACK 0x08000000
#define STACK_SIZE 65536
#define UC_PC 616
#define FREE_GPRS 1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,28,29,30,31
#define FPRS 0,26,27,FREE_GPRS

	.set	noreorder
	.set	noat

	.macro	system_call number
	li	$2, \number
	syscall
	bnez	$7, fail
	nop
	.endm

	.text
	.globl	__start
__start:
	// A case's $sp is random, so signals need a stack of their own.
	dla	$4, signal_stack
	li	$5, 0
	system_call __NR_sigaltstack
	.irp	signal, 4, 5, 8, 10, 11  // ILL, TRAP, FPE, BUS, SEGV
	li	$4, \signal
	dla	$5, action
	li	$6, 0
	li	$7, 16
	system_call __NR_rt_sigaction
	.endr
	dla	$4, signal_stack + 1
	system_call __NR_set_thread_area
	dla	$27, records

load:
	ld	$1, HI($27)
	mthi	$1
	ld	$1, LO($27)
	mtlo	$1
	lw	$1, FCSR($27)
	ctc1	$1, $31
	.irp	n, FPRS
	ldc1	$f\n, FPR + 8 * \n($27)
	.endr
	.irp	n, FREE_GPRS
	ld	$\n, 8 * \n($27)
	.endr
	ld	$26, ENTRY($27)
	jr	$26
	nop

handler:
	sd	$4, SIGNAL($27)
	ld	$1, UC_PC($6)
	sd	$1, SIGNAL_PC($27)
	dla	$1, save
	jr	$31
	sd	$1, UC_PC($6)

fail:
	li	$4, 1
	system_call __NR_exit_group

	// Every case ends with a jump to the start of this section.
	.section .cases, "ax"
save:
	.irp	n, 0, FREE_GPRS
	sd	$\n, 8 * \n($27)
	.endr
	.irp	n, FPRS
	sdc1	$f\n, FPR + 8 * \n($27)
	.endr
	mfhi	$1
	sd	$1, HI($27)
	mflo	$1
	sd	$1, LO($27)
	cfc1	$1, $31
	sw	$1, FCSR($27)

	li	$4, 1
	move	$5, $27
	li	$6, SIZE
	li	$2, __NR_write
	syscall
	daddiu	$27, SIZE
	dla	$1, records_end
	beq	$27, $1, 1f
	nop
	dla	$1, load
	jr	$1
	nop
1:	li	$4, 0
	li	$2, __NR_exit_group
	syscall

	.org	FIRST_CASE
	.incbin	"cases.bin"

	.data
	.balign	16
signal_stack:
	.dword	stack, STACK_SIZE, 0
action:
	.dword	SA_SIGINFO | SA_ONSTACK, handler, 0, 0
	.balign	16
records:
	.incbin	"records.bin"
records_end:

	.bss
	.balign	16
stack:
	.space	STACK_SIZE
