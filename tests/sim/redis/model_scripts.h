/* The one Lua script of the simulator. Its arguments are a list of commands, each after its number
 * of words, and it gives their replies. None of their keys need be declared. Three more are its
 * own:
 *
 *     IF key     skips the next command if the key is absent, so that data decides what is opened
 *     SPIN       takes more than an event loop allows
 *     HANG       never ends, whatever it catches */
#ifndef SIM_REDIS_MODEL_SCRIPTS_H
#define SIM_REDIS_MODEL_SCRIPTS_H

/* Commands are split at spaces, so it has none. */
#define MODEL_SCRIPT_BODY                                                                \
    "local\tr,i,s={},1\twhile\tA[i]\tdo\tlocal\tn,c=A[i]+i,A[i+1]\tif\ts\tthen\ts=nil\t" \
    "elseif\tc=='IF'\tthen\ts=redis.call('exists',A[n])==0\t"                            \
    "elseif\tc=='SPIN'\tthen\tlocal\t_=('x'):rep(3e6)\t"                                 \
    "elseif\tc=='HANG'\tthen\trepeat\tpcall(string.rep,'x',1e5)\tuntil\tnil\t"           \
    "else\tr[#r+1]=redis.pcall(unpack(A,i+1,n))\tend\ti=n+1\tend\treturn\tr"

#define MODEL_SCRIPT "local\tA=ARGV\t" MODEL_SCRIPT_BODY

#define MODEL_LIBRARY \
    "#!lua\tname=sim\nredis.register_function('run',function(_,A)\t" MODEL_SCRIPT_BODY "\tend)"

#endif
