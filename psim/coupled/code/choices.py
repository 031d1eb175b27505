"""The LLVM function behind a second random choice within a step, such as that of an idle server.

For each lane of a mask it replaces a count by a number below it, from 64 bits of `psim.kernels.philox`. The block is
the step, and the key moves on with each choice that the lane makes in it.
"""

KEY_STEP = 0x9E3779B97F4A7C15

_ROUND = """
  %first{r} = mul i64 %a{r}, 3528531795
  %second{r} = mul i64 %c{r}, 3449720151
  %high{r} = lshr i64 %second{r}, 32
  %mixed{r} = xor i64 %high{r}, %b{r}
  %a{s} = xor i64 %mixed{r}, %k{r}
  %b{s} = and i64 %second{r}, 4294967295
  %other{r} = lshr i64 %first{r}, 32
  %blend{r} = xor i64 %other{r}, %d{r}
  %c{s} = xor i64 %blend{r}, %l{r}
  %d{s} = and i64 %first{r}, 4294967295
  %more{r} = add i64 %k{r}, 2654435769
  %k{s} = and i64 %more{r}, 4294967295
  %further{r} = add i64 %l{r}, 3144134277
  %l{s} = and i64 %further{r}, 4294967295"""

UNIFORM = f"""
define internal void @uniform(i64 %mask, ptr %counts, ptr %made, i64 %seed, i64 %step, ptr %indices) nounwind {{
entry:
  br label %test
test:
  %left = phi i64 [%mask, %entry], [%rest, %draw]
  %over = icmp eq i64 %left, 0
  br i1 %over, label %exit, label %draw
draw:
  %lane = call i64 @llvm.cttz.i64(i64 %left, i1 true)
  %below = sub i64 %left, 1
  %rest = and i64 %left, %below
  %index.at = getelementptr i64, ptr %indices, i64 %lane
  %index = load i64, ptr %index.at
  %made.at = getelementptr i32, ptr %made, i64 %lane
  %earlier = load i32, ptr %made.at
  %wide = zext i32 %earlier to i64
  %number = add i64 %wide, 1
  %shift = mul i64 %number, {KEY_STEP - (1 << 64)}
  %key = add i64 %seed, %shift
  %k0 = and i64 %key, 4294967295
  %l0 = lshr i64 %key, 32
  %a0 = and i64 %step, 4294967295
  %b0 = lshr i64 %step, 32
  %c0 = and i64 %index, 4294967295
  %d0 = lshr i64 %index, 32{"".join(_ROUND.format(r=r, s=r + 1) for r in range(10))}
  %upper = shl i64 %b10, 32
  %bits = or i64 %upper, %a10
  %count.at = getelementptr i32, ptr %counts, i64 %lane
  %count = load i32, ptr %count.at
  %fraction = zext i64 %bits to i128
  %range = zext i32 %count to i128
  %product = mul i128 %fraction, %range
  %whole = lshr i128 %product, 64
  %drawn = trunc i128 %whole to i32
  store i32 %drawn, ptr %count.at
  br label %test
exit:
  ret void
}}
declare i64 @llvm.cttz.i64(i64, i1)
"""
